import { Logger } from '@nestjs/common';
import { unavailable } from '../../common/auth-error.js';
import { type Clock, HOUR, MINUTE, SECOND } from '../../common/clock.js';
import { isLoopback, isProtected, parseUrl } from '../../common/urls.js';
import { messageOf, quote } from '../../common/values.js';
import type { Algorithm, VerificationKey } from './algorithms.js';
import { type Fetch, fetchJson } from './fetch-json.js';
import { parseKeySet } from './key-set.js';

const FRESH_FOR = 10 * MINUTE;
const USABLE_FOR = HOUR;
const COOL_DOWN = 10 * SECOND;
const MAX_CANDIDATES = 12;

export interface RemoteKeyOptions {
  issuer: string;
  jwksUri?: string;
  algorithms?: readonly Algorithm[];
  fetch?: Fetch;
  unsafeAllowHttp?: boolean;
}

/** One outside issuer's published keys. */
export class RemoteKeySet {
  private readonly logger = new Logger('AuthIssuers');
  private keys: readonly VerificationKey[] = [];
  private document = '';
  private discovered: URL | undefined;
  private fetchedAt = -Infinity;
  private triedAt = -Infinity;
  private failure: string | undefined;
  private flight: Promise<unknown> | undefined;
  /** While the set has no usable key: a phrase that says so, to follow the issuer's name. */
  emptiness: string | undefined;

  constructor(
    private readonly options: RemoteKeyOptions,
    private readonly clock: Clock,
  ) {}

  /** Whether a signature that `key` verified earlier still stands without asking again. */
  vouchesFor(key: VerificationKey): boolean {
    return this.since(this.fetchedAt) < FRESH_FOR && this.keys.includes(key);
  }

  async candidates(kid: string | undefined): Promise<readonly VerificationKey[]> {
    const known = this.matching(kid).length > 0;
    if (!known || this.since(this.fetchedAt) >= FRESH_FOR) {
      const flight = this.refresh();
      // While the endpoint is down, the last good keys answer without waiting for it.
      if (!known || this.failure === undefined) await flight;
    }
    const found = this.matching(kid);
    if (found.length === 0 && this.failure !== undefined) {
      throw unavailable(
        'issuer_unavailable',
        `the keys of ${this.options.issuer} could not be fetched: ${this.failure}`,
      );
    }
    return found;
  }

  /** The candidates that are not among `tried`, after a fetch if the cool-down allows one. */
  async candidatesBeyond(
    tried: readonly VerificationKey[],
    kid: string | undefined,
  ): Promise<readonly VerificationKey[]> {
    const flight = this.refresh();
    if (this.failure === undefined) await flight;
    return this.matching(kid).filter((key) => !tried.includes(key));
  }

  /** Fetches the set now, and throws what goes wrong. */
  async load(): Promise<readonly VerificationKey[]> {
    const { jwksUri, fetch } = this.options;
    const document = await fetchJson(
      jwksUri ? new URL(jwksUri) : (this.discovered ??= await this.discover()),
      fetch,
    );
    const text = JSON.stringify(document);
    if (text !== this.document) this.adopt(document);
    this.document = text;
    this.fetchedAt = this.clock.now();
    this.failure = undefined;
    return this.keys;
  }

  private adopt(document: Record<string, unknown>): void {
    this.keys = parseKeySet(document, this.options.algorithms);
    const published = (document.keys as unknown[]).length;
    this.emptiness = this.keys.length > 0 ? undefined : describeEmpty(published);
    if (this.emptiness) this.logger.warn(`The issuer ${this.options.issuer} ${this.emptiness}.`);
  }

  private matching(kid: string | undefined): readonly VerificationKey[] {
    if (this.since(this.fetchedAt) >= USABLE_FOR) return [];
    const named = this.keys.filter((key) => kid === undefined || key.kid === kid);
    return (named.length > 0 ? named : this.keys.filter((key) => key.kid === undefined)).slice(
      0,
      MAX_CANDIDATES,
    );
  }

  private refresh(): Promise<unknown> | undefined {
    if (this.flight || this.since(this.triedAt) < COOL_DOWN) return this.flight;
    this.triedAt = this.clock.now();
    this.flight = this.load()
      .catch((error: unknown) => {
        if (this.failure === undefined)
          this.logger.warn(`Cannot fetch the keys of ${this.options.issuer}: ${messageOf(error)}`);
        this.failure = messageOf(error);
        this.discovered = undefined;
      })
      .finally(() => (this.flight = undefined));
    return this.flight;
  }

  private async discover(): Promise<URL> {
    const { issuer, fetch, unsafeAllowHttp } = this.options;
    const source = new URL(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`);
    const metadata = await fetchJson(source, fetch);
    // OpenID Connect Discovery 4.3.
    if (metadata.issuer !== issuer) {
      throw new Error(
        `its discovery document names the issuer ${quote(metadata.issuer)}; the two must be the same to the letter`,
      );
    }
    const url = parseUrl(metadata.jwks_uri);
    const allowed =
      url &&
      (url.protocol === 'https:' ||
        (isProtected(url) && isLoopback(source)) ||
        (url.protocol === 'http:' && unsafeAllowHttp));
    if (!allowed) throw new Error('its discovery document has no HTTPS jwks_uri');
    return url;
  }

  /** A clock that was set back must not keep keys fresh. */
  private since(time: number): number {
    return Math.abs(this.clock.now() - time);
  }
}

function describeEmpty(published: number): string {
  return published === 0
    ? 'publishes no keys. If it signs with a shared secret, switch it to a key pair or give the secret through resolveKey'
    : `publishes no keys that can be used: its ${published} are too weak, not for signatures or not among "algorithms"`;
}
