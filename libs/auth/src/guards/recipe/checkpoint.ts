import { AuthError, invalidToken } from '../../common/auth-error.js';
import { andThen, isPromise, isRecord, type MaybePromise } from '../../common/values.js';
import type { Warnings } from '../../common/warnings.js';
import { limitedRefusal } from '../../tokens/assurance.js';
import { type DecodedJwt, tryDecodeJwt } from '../../tokens/jwt/jwt.js';
import type { TokenVerifier } from '../../tokens/token-verifier.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { Authenticator } from '../authenticator.js';
import type { Call } from '../call.js';
import { bearerToken } from '../extractors.js';
import type { AppPayloads } from './app-payloads.js';
import { bodyTexts, credentialTexts, jwtsIn } from './presented-tokens.js';
import type { Screening } from './screening.js';
import type { Accepted, Visit } from './visit.js';

export interface CheckpointParts {
  authenticator: Authenticator;
  verifier: TokenVerifier;
  screening: Screening;
  payloads: AppPayloads;
  warnings: Warnings;
}

/** A request with more is refused, so that none can hide among them. */
const MAX_TOKENS = 8;

/** What is known of a guard or middleware that has let a request in. */
interface Passage {
  name: string;
  ignoresExpiry: boolean;
  /** Those that it has set. */
  users: unknown[];
  message: unknown;
}

interface Suspect {
  text: string;
  jwt: DecodedJwt;
}

function suspectsIn(texts: string[]): Suspect[] {
  const found = jwtsIn(texts).flatMap((text) => {
    const jwt = tryDecodeJwt(text);
    return jwt ? { text, jwt } : [];
  });
  if (found.length <= MAX_TOKENS) return found;
  throw invalidToken('malformed', 'the request has too many tokens');
}

function authorizationOf({ carrier }: Call): string {
  const { headers } = carrier as { headers?: { authorization?: unknown } };
  return typeof headers?.authorization === 'string' ? headers.authorization : '';
}

function isPayload(user: unknown): boolean {
  return isRecord(user) && ['iat', 'exp'].every((name) => Object.hasOwn(user, name));
}

/** What the module does before and after a guard or middleware of the app's own that verifies tokens. */
export class Checkpoint {
  constructor(private readonly parts: CheckpointParts) {}

  /** Reads the API keys that the request carries. */
  before(visit: Visit): MaybePromise<unknown> {
    const { verifier } = this.parts;
    if (verifier.kinds.length === 0) return undefined;
    const words = credentialTexts(visit.call.carrier).map((text) => bearerToken(text) ?? text);
    const found = new Set(words.filter((word) => verifier.kindOf(word)).slice(0, MAX_TOKENS));
    if (found.size === 0) return undefined;
    const keys = (visit.keys = new Map<string, VerifiedToken | AuthError>());
    const read = async (key: string): Promise<VerifiedToken> => verifier.verify(key);
    return Promise.all([...found].map(async (key) => keys.set(key, await read(key).catch(kept))));
  }

  /** For middleware, which may answer by itself: asks the store what it must about the tokens. Throws an outage. */
  async prepare({ call }: Visit): Promise<void> {
    const { screening, verifier } = this.parts;
    for (const text of jwtsIn(credentialTexts(call.carrier)).slice(0, MAX_TOKENS)) {
      const read = screening.asAccessToken(text);
      if (read instanceof AuthError) continue;
      const outcome = await (async () => verifier.admit(read))().catch(kept);
      if (outcome instanceof AuthError && outcome.code === 'auth_unavailable') throw outcome;
    }
  }

  /**
   * For code that has let a request in without asking `JwtService`. Which token it went by is unknown,
   * so all that it may have gone by must hold. Throws `AuthError`.
   */
  assume(visit: Visit, passage: Passage): void {
    const { screening } = this.parts;
    const texts = new Set(this.suspects(visit.call, passage).map(({ text }) => text));
    if (texts.size === 0 && passage.users.some(isPayload))
      throw invalidToken(
        'token_unseen',
        `${passage.name} accepted one that the module cannot find`,
      );
    for (const text of texts) {
      const read = screening.asAccessToken(text);
      visit.call.token ??= text;
      const token = screening.screen(text, 'guard', read);
      if (token?.proof?.limited && !visit.takesLimited()) throw limitedRefusal(token);
      if (token) visit.accepted.push({ text, token, payload: undefined, isAccess: token === read });
    }
  }

  private suspects(call: Call, { users, message, ignoresExpiry }: Passage): Suspect[] {
    const { screening } = this.parts;
    const isLive = ({ jwt }: Suspect): boolean => !screening.hasExpired(jwt);
    const sent = suspectsIn(credentialTexts(call.carrier, message));
    const bearers = jwtsIn([authorizationOf(call)]);
    // Beside these, a token under another key is most likely a third party's cookie.
    const likely = sent.filter(
      ({ text, jwt }) => bearers.includes(text) || screening.hasOwnKey(text, jwt),
    );
    const live = ignoresExpiry ? likely : likely.filter(isLive);
    if (live.length > 0) return live;
    if (users.length === 0) return likely;
    const others = [...sent, ...suspectsIn(bodyTexts(call.carrier))].filter(isLive);
    return others.length > 0 ? others : likely;
  }

  /** The app's code has let the request in as `users`. Throws `AuthError` if it must not go on. */
  after(visit: Visit, users: unknown[], name: string): MaybePromise<void> {
    const { call, accepted } = visit;
    const { verifier, payloads, authenticator } = this.parts;
    const admitted = accepted.map(({ token }) => verifier.admit(token)).filter(isPromise);
    return andThen(admitted.length > 0 ? Promise.all(admitted) : undefined, () => {
      for (const { token, payload } of accepted) {
        const refusal = payloads.refusal(token, payload, users);
        if (refusal) throw refusal;
      }
      const access = accepted.find(({ isAccess }) => isAccess);
      if (access) return authenticator.adopt(call, access.text, access.token);
      return this.noteOtherKey(accepted[0], name);
    });
  }

  /** Records why the app's code turned the request away, unless that has been done. */
  recordRefusal({ call, failed, hasVerified, accepted }: Visit): void {
    const text =
      failed?.text ?? (hasVerified ? accepted[0]?.text : bearerToken(authorizationOf(call)));
    if (hasVerified && text === undefined) return;
    const read =
      text === undefined
        ? undefined
        : ((failed ? undefined : accepted[0]?.token) ?? this.parts.screening.asAccessToken(text));
    call.token ??= text;
    call.authenticator.record(
      call,
      read instanceof AuthError ? read : refusalOf(read, failed?.error),
    );
  }

  private noteOtherKey(accepted: Accepted | undefined, name: string): void {
    if (!accepted || accepted.token.key || /refresh/i.test(name)) return;
    this.parts.warnings.once(
      `other key ${name}`,
      `${name} accepted a token that the module's key did not sign. revokeUser ends such tokens, but a logout cannot. If they are your access tokens, give that key to JwtModule, or as JWT_SECRET.`,
    );
  }
}

function kept(error: unknown): AuthError {
  if (error instanceof AuthError) return error;
  throw error;
}

function refusalOf(token: VerifiedToken | undefined, error: unknown): AuthError {
  if (!token) return new AuthError('token_missing');
  const { id: subject, sessionId } = token.principal;
  return isRecord(error) && error.name === 'TokenExpiredError'
    ? new AuthError('token_expired', { subject, sessionId })
    : new AuthError('token_invalid', { reason: 'refused_by_app', subject, sessionId });
}
