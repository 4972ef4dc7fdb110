import { AuthError, invalidToken } from '../../common/auth-error.js';
import { isoTime, NEVER, SECOND } from '../../common/clock.js';
import type { TokenSettings } from '../../common/config/settings.js';
import type { Claims } from '../../common/principal.js';
import { quote, toArray } from '../../common/values.js';
import type { VerificationKey } from '../keys/algorithms.js';
import { claimAt } from './claim-mapping.js';
import type { DecodedJwt } from './jwt.js';
import { proofIn } from './proof.js';

/** What one issuer's tokens must say. */
export interface ClaimRules {
  readonly audience: readonly string[];
  /** With `recipe: true`, in place of `audience`. */
  readonly audiences?: Accepted;
  /** An outside issuer's ID tokens count as access tokens. */
  readonly takesIdTokens?: boolean;
  readonly audienceClaim: string;
  readonly isOwn?: boolean;
  /** Each claim with the value it must have, or `true` for any. */
  readonly required: readonly (readonly [string, string | true])[];
  /** Claims of which at least one must have a value that is not empty. */
  readonly anyOf?: readonly string[];
}

/** The values that a claim may have, with undefined for its absence. Empty for any. */
export type Accepted = readonly (string | undefined)[];

/** The `secretOrKeyProvider` of the app's strategy. */
export interface KeyProvider {
  /** This module's own tokens are checked without it. */
  readonly sparesSessions: boolean;
  /** Rejects with `AuthError`. */
  keyFor(token: string, algorithm: unknown, request: object | undefined): Promise<VerificationKey>;
}

/** What the app's own code accepts, where the settings cannot say it. */
export interface RecipeRules {
  readonly issuers: Accepted;
  readonly audiences: Accepted;
  readonly required: ClaimRules['required'];
  readonly provider?: KeyProvider;
}

export type OwnTokenSettings = TokenSettings & { readonly recipe?: RecipeRules };

/** The recipe has no clock tolerance, but does not look at `iat`, and instances' clocks differ. */
const RECIPE_IAT_TOLERANCE = 30 * SECOND;

/** Milliseconds, without the tolerance. */
export interface Lifetime {
  readonly issuedAt: number | undefined;
  readonly notBefore: number;
  readonly expiresAt: number;
  /** `expiresAt`, or earlier under JWT_MAX_AGE. */
  readonly notAfter: number;
}

const TYPE_CLAIMS = ['type', 'typ', 'token_type', 'tokenType', 'purpose'];
/** These claims also carry such things as `type: 'admin'`, so known other uses are listed. */
const OTHER_USES =
  /refresh|reset|offline|logout|magic|mfa|2fa|(^|[-_ .:])(verify|verification|confirm|confirmation|invite|invitation)|^id([-_ ]?token)?$/i;

/** Where apps also name a token's use. Some have other meanings too, so whole words must match. */
const USE_CLAIMS = [
  ...TYPE_CLAIMS,
  'tokenUse',
  'token_purpose',
  'tokenPurpose',
  'kind',
  'use',
  'action',
];
/** Matched against lower-case words. `verified` and `invited` describe a user, and do not match. */
const ONE_TIME_USES = new RegExp(
  [
    'verification|confirmation|invitation|activation|unsubscribe',
    '(verify|confirm|invite|activate)(\\b|e?mail|account|user|phone|token)',
    '\\b(refresh|reset|magic|mfa|2fa|t?otp|forgot|one ?time|(two|second) ?factor|pre ?auth)\\b',
    '(change|update|set|new|forgot|recover) ?(e ?mail|mail|password)',
    '(mail|password) ?(change|update|setup|validation)',
    '(^|password ?|account ?)recovery?( ?(token|code|link))?$|(login|sign ?in) ?link',
  ].join('|'),
);

/** The rules that do not depend on the time. */
export function checkClaims(claims: Claims, rules: ClaimRules): void {
  checkUse(claims, rules);
  checkAudience(claims[rules.audienceClaim], rules);
  for (const [name, expected] of rules.required) {
    const value = claimAt(claims, name);
    if (value === undefined)
      throw invalidToken('claim_missing', `it lacks the required claim ${quote(name)}`);
    if (expected !== true && value !== expected)
      throw invalidToken('claim_mismatch', `its claim ${quote(name)} is not ${quote(expected)}`);
  }
  const { anyOf } = rules;
  if (anyOf?.length && !anyOf.some((name) => isFilled(claimAt(claims, name))))
    throw invalidToken('claim_missing', `it has none of the claims ${quote(anyOf)}`);
}

function isFilled(value: unknown): boolean {
  return toArray(value).some((item) => (typeof item === 'string' ? item.trim() : item) !== '');
}

/** `emailVerification` and `EMAIL_VERIFICATION` both give `email verification`. */
function wordsOf(name: string): string {
  return name
    .replace(/(?<=[a-z])(?=[A-Z]|2[fF])|(?<=[A-Z])(?=[A-Z][a-z])|[^A-Za-z\d]+/g, ' ')
    .toLowerCase();
}

function namesOtherUse(claim: string, value: unknown, minted: boolean): boolean {
  if (typeof value !== 'string') return false;
  if (TYPE_CLAIMS.includes(claim) && OTHER_USES.test(value)) return true;
  // A minted token is for access, and its `purpose` may well be an operator's note.
  return !minted && ONE_TIME_USES.test(wordsOf(value));
}

/** What a token of the app's own says that it is for. `once` is a link in a mail, or a step of a login. */
export function statedUse({ header, claims }: DecodedJwt): 'access' | 'refresh' | 'once' {
  const values = [header.typ, claims.token_use, ...USE_CLAIMS.flatMap((name) => claims[name])];
  const words = values.filter((value) => typeof value === 'string').map(wordsOf);
  if (words.some((text) => /refresh|offline/.test(text))) return 'refresh';
  return words.some((text) => ONE_TIME_USES.test(text)) ? 'once' : 'access';
}

/** RFC 8725 3.12. */
function checkUse(claims: Claims, { isOwn, takesIdTokens }: ClaimRules): void {
  const use = takesIdTokens && claims.token_use === 'id' ? 'access' : claims.token_use;
  // A use of its own, so that a verifier which would not apply its limits refuses it.
  const isImpersonation = use === 'impersonation' && isOwn && proofIn(claims)?.actor !== undefined;
  if (use !== undefined && use !== 'access' && use !== 'service' && !isImpersonation) {
    throw invalidToken(
      'wrong_type',
      `its token_use is ${quote(use)}, so it is not an access token`,
    );
  }
  for (const name of USE_CLAIMS) {
    const value = claims[name];
    if (value === undefined) continue;
    if (toArray(value).some((item) => namesOtherUse(name, item, use === 'service'))) {
      throw invalidToken(
        'wrong_type',
        `its ${name} is ${quote(value)}, so it is not an access token`,
      );
    }
  }
  // RFC 9449 7.2, RFC 8705 3: a token bound to a key must not pass as a plain bearer token.
  if (claims.cnf !== undefined)
    throw invalidToken(
      'wrong_type',
      'it is bound to a client key (cnf), which is not checked here',
    );
}

/** RFC 7519 4.1.3: a token that names an audience is only for a service that knows it is one. */
function checkAudience(value: unknown, { audience, audienceClaim, audiences }: ClaimRules): void {
  const accepted = audiences ?? (audience.length === 0 ? [undefined] : audience);
  const named = value === undefined ? [undefined] : toArray(value);
  if (accepted.length === 0 || named.some((name) => accepted.includes(name as string))) return;
  const expected =
    audience.length === 0 ? 'JWT_AUDIENCE is not set' : `this app expects ${quote(audience)}`;
  throw invalidToken('wrong_audience', `its ${audienceClaim} is ${quote(value)}; ${expected}`);
}

function timeClaim(value: unknown, name: string): number | undefined {
  if (value === undefined) return undefined;
  if (!Number.isFinite(value)) throw invalidToken('malformed', `its ${name} is not a number`);
  return Math.min(Math.ceil((value as number) * SECOND), NEVER);
}

/** `backdatedBy` is how long before the true time the issuer sets `iat`. */
export function lifetimeOf(
  claims: Claims,
  settings: OwnTokenSettings,
  origin: 'minted' | 'own' | 'outside',
  backdatedBy = 0,
): Lifetime {
  const stated = timeClaim(claims.iat, 'iat');
  const issuedAt = stated === undefined ? undefined : Math.min(stated + backdatedBy, NEVER);
  const expiry = timeClaim(claims.exp, 'exp');
  if (
    expiry === undefined &&
    origin !== 'minted' &&
    !(origin === 'own' && settings.allowMissingExp)
  ) {
    throw invalidToken('expiry_missing', 'it has no exp claim and was not made by mint');
  }
  const expiresAt = expiry ?? NEVER;
  let notAfter = expiresAt;
  if (settings.maxAge !== undefined && origin !== 'minted') {
    if (issuedAt === undefined)
      throw invalidToken('claim_missing', 'it has no iat claim, which JWT_MAX_AGE needs');
    notAfter = Math.min(expiresAt, issuedAt + settings.maxAge);
  }
  // An iat in the future would slip past a user's revocation.
  const earliest = (issuedAt ?? 0) - (settings.recipe ? RECIPE_IAT_TOLERANCE : 0);
  const notBefore = Math.max(timeClaim(claims.nbf, 'nbf') ?? 0, earliest);
  return { issuedAt, notBefore, expiresAt, notAfter };
}

/** RFC 7519 4.1.4 and 4.1.5. */
export function timeRefusal(
  { notBefore, notAfter, expiresAt }: Lifetime,
  now: number,
  tolerance: number,
): AuthError | undefined {
  if (now >= notAfter + tolerance) {
    const [reason, what] =
      notAfter < expiresAt ? ['too_old', 'passed JWT_MAX_AGE'] : ['token_expired', 'expired'];
    return new AuthError('token_expired', { reason, detail: `it ${what} at ${isoTime(notAfter)}` });
  }
  if (now < notBefore - tolerance)
    return invalidToken(
      'not_yet_valid',
      `its nbf or iat is in the future, at ${isoTime(notBefore)}`,
    );
  return undefined;
}
