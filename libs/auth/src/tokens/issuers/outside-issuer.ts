import { createSecretKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { invalidToken, unavailable } from '../../common/auth-error.js';
import { type Clock, HOUR } from '../../common/clock.js';
import { type Duration, parseDuration } from '../../common/config/duration.js';
import type { Claims, Principal } from '../../common/principal.js';
import { callApp } from '../../common/timeout.js';
import { isProtected, parseUrl } from '../../common/urls.js';
import { type MaybePromise, messageOf, quote, toArray } from '../../common/values.js';
import {
  type ClaimMapping,
  isScopeClaim,
  mapPrincipal,
  tenantOf,
  tenantPrefix,
} from '../jwt/claim-mapping.js';
import type { ClaimRules } from '../jwt/claim-rules.js';
import { checkSignature, type DecodedJwt } from '../jwt/jwt.js';
import { type Algorithm, isAlgorithm, type VerificationKey } from '../keys/algorithms.js';
import type { Fetch } from '../keys/fetch-json.js';
import { IssuerKeySets } from '../keys/issuer-key-sets.js';
import { bindAlgorithms } from '../keys/key-set.js';
import { keysWithin, type ParsedKey, parseJwk, publicPart } from '../keys/key-text.js';

/** A secret as text or bytes, or a public key: PEM, JWK, DER (also in base64 or hex) or a `KeyObject`. */
export type ResolvedKey = string | Uint8Array | KeyObject | JsonWebKey;

export interface IssuerOptions {
  /** The exact `iss`. A list gives one provider's several spellings; the first is used for discovery. */
  issuer: string | string[];
  audience: string | string[];
  /** Default: found by OpenID Connect discovery. */
  jwksUri?: string;
  /** Each spelling of `issuer` has its own keys: by discovery, or at a `jwksUri` that starts with the first. */
  keysPerIssuer?: boolean;
  /** Default: each key's `alg`, or RS256 for an RSA key without one. */
  algorithms?: Algorithm[];
  claims?: ClaimMapping;
  /** Default `aud`. */
  audienceClaim?: string;
  /** Each claim with the value it must have, or `true` for any. */
  requiredClaims?: Record<string, string | true>;
  /** At least one of these claims must be there, and not empty. */
  requireAnyClaim?: string[];
  /** Default true: a token without `permissions` has its scopes as permissions. Clients choose their scopes. */
  scopesAsPermissions?: boolean;
  /** How long before the true time this issuer sets `iat`: `'5m'` for Entra ID. At most an hour. */
  iatBackdatedBy?: Duration;
  /** Lets its `auth_time`, and `mfa` in its `amr`, satisfy `@RecentLogin` and `@SecondFactor`. */
  trustForStepUp?: boolean;
  /** Makes the tenant part of `Principal.id`, for an issuer whose subjects repeat across tenants. */
  idPerTenant?: boolean;
  /** Put before the subject in `Principal.id`. Default: the issuer and `#`. */
  idPrefix?: string;
  /**
   * Replaces the key set. Nothing in the argument is verified yet. Choose the key by `tenant`,
   * which becomes part of `Principal.id`, so that one tenant cannot sign for another's users.
   */
  resolveKey?: (token: {
    tenant?: string;
    kid?: string;
    claims: Claims;
  }) => MaybePromise<ResolvedKey | null | undefined>;
  /** Fetches the discovery document and the keys, as through a proxy. Default: the global `fetch`. */
  fetch?: Fetch;
  /** Allows keys to be fetched over plain HTTP from beyond loopback. */
  unsafeAllowHttp?: boolean;
}

export class OutsideIssuer {
  readonly names: readonly string[];
  readonly idPrefix: string;
  readonly rules: ClaimRules;
  /** Milliseconds. */
  readonly iatBackdatedBy: number;
  /** Absent when a resolver supplies the keys. */
  readonly keySet: IssuerKeySets | undefined;
  private readonly mapping: ClaimMapping;

  /** Throws a phrase that goes on from the entry's name. */
  constructor(
    readonly options: IssuerOptions,
    clock: Clock,
  ) {
    this.names = toArray(options.issuer);
    const [issuer = ''] = this.names;
    this.idPrefix = options.idPrefix ?? `${issuer}#`;
    this.rules = {
      audience: toArray(options.audience),
      audienceClaim: options.audienceClaim ?? 'aud',
      required: Object.entries(options.requiredClaims ?? {}),
      anyOf: toArray(options.requireAnyClaim),
    };
    this.iatBackdatedBy = parseDuration(options.iatBackdatedBy ?? 0) ?? Infinity;
    this.mapping = mappingOf(options);
    this.validateClaimOptions();
    const apart = options.keysPerIssuer ? this.names.slice(1) : [];
    this.validateSource(apart);
    this.keySet = options.resolveKey
      ? undefined
      : new IssuerKeySets({ ...options, issuer }, apart, clock);
  }

  /** The key of this issuer that signed the token. */
  async signerOf(jwt: DecodedJwt, kid: string | undefined): Promise<VerificationKey> {
    const keySet = this.keySet?.of(jwt.claims.iss);
    const holder = `the issuer ${this.names[0]}`;
    if (!keySet) return checkSignature(jwt, await this.resolve(kid, jwt.claims), holder);
    const tried = await keySet.candidates(kid);
    if (keySet.emptiness) throw invalidToken('unknown_key', `${holder} ${keySet.emptiness}`);
    try {
      return checkSignature(jwt, tried, holder);
    } catch (error) {
      // A new key that has no kid, or an old one's, shows only as a signature that fails.
      const fresh = await keySet.candidatesBeyond(tried, kid);
      if (fresh.length === 0) throw error;
      return checkSignature(jwt, fresh, holder);
    }
  }

  principal(claims: Claims): Principal {
    return mapPrincipal(claims, this.mapping, this.idPrefix + this.tenantPart(claims));
  }

  private tenantPart(claims: Claims): string {
    if (!this.keySet) return `${encodeURIComponent(tenantOf(claims, this.mapping) ?? '')}#`;
    return this.options.idPerTenant ? tenantPrefix(claims, this.mapping) : '';
  }

  private async resolve(kid: string | undefined, claims: Claims): Promise<VerificationKey[]> {
    const token = {
      kid,
      claims: structuredClone(claims),
      tenant: tenantOf(claims, this.mapping),
    };
    const resolved = await callApp('resolveKey', () => this.options.resolveKey?.(token));
    if (!resolved) return [];
    try {
      const key = importKey(resolved);
      return bindAlgorithms(
        { ...key, material: publicPart(key.material) },
        this.options.algorithms,
      );
    } catch (error) {
      throw unavailable('unusable_key', `what resolveKey returned ${messageOf(error)}`);
    }
  }

  private validateClaimOptions(): void {
    const { options } = this;
    for (const name of ['scopesAsPermissions', 'idPerTenant', 'keysPerIssuer'] as const) {
      if (options[name] !== undefined && typeof options[name] !== 'boolean')
        throw new Error(`needs true or false for "${name}".`);
    }
    if (this.iatBackdatedBy > HOUR)
      throw new Error('needs a duration of at most an hour for "iatBackdatedBy", such as "5m".');
    if (this.rules.anyOf?.length && !filled(this.rules.anyOf))
      throw new Error('needs a list of claim names for "requireAnyClaim".');
    if (options.idPerTenant && !filled(toArray(this.mapping.tenant ?? 'tenant')))
      throw new Error('has "idPerTenant", but its "claims" map no tenant.');
  }

  private validateSource(apart: readonly string[]): void {
    const { jwksUri, resolveKey, algorithms, fetch, unsafeAllowHttp } = this.options;
    if (!filled(this.names)) throw new Error('needs an "issuer".');
    if (!filled(this.rules.audience))
      throw new Error(
        'needs an "audience", or tokens meant for any other service of that issuer would pass.',
      );
    if (algorithms && !(filled(algorithms) && algorithms.every(isAlgorithm)))
      throw new Error(`has unsupported "algorithms": ${quote(algorithms)}.`);
    if (fetch !== undefined && typeof fetch !== 'function')
      throw new Error('needs a function for "fetch".');
    if (resolveKey) {
      if (jwksUri !== undefined) throw new Error('has both "resolveKey" and "jwksUri". Keep one.');
      return;
    }
    const isSafe = (url: URL | undefined): boolean =>
      url !== undefined &&
      (isProtected(url) || (unsafeAllowHttp === true && url.protocol === 'http:'));
    if (![jwksUri ?? this.names[0], ...apart].map(parseUrl).every(isSafe)) {
      throw new Error(
        'needs an https:// "jwksUri", or an https:// "issuer" to discover it from. Plain HTTP takes loopback or "unsafeAllowHttp".',
      );
    }
  }
}

function filled(list: readonly unknown[]): boolean {
  return list.length > 0 && list.every((item) => typeof item === 'string' && item !== '');
}

function mappingOf({ claims, resolveKey, scopesAsPermissions }: IssuerOptions): ClaimMapping {
  // A tenant may hold its own secret, so it grants no role or permission that is not mapped by name.
  const mapping = resolveKey
    ? { ...claims, roles: claims?.roles ?? [], permissions: claims?.permissions ?? [] }
    : { ...claims };
  if (scopesAsPermissions !== false) return mapping;
  const paths = toArray(mapping.permissions ?? 'permissions');
  return { ...mapping, permissions: paths.filter((path) => !isScopeClaim(path)) };
}

/** A public key must never be taken for an HMAC secret (RFC 8725 2.1). */
function importKey(key: ResolvedKey): ParsedKey {
  if (types.isKeyObject(key))
    return key.type === 'secret' ? importKey(key.export()) : { material: key };
  if (typeof key !== 'string' && !types.isUint8Array(key)) return parseJwk(key);
  const bytes = Buffer.from(key);
  return keysWithin(bytes)[0] ?? { material: createSecretKey(bytes) };
}
