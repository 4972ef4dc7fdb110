import { AuthError } from '../../common/auth-error.js';
import { type Claims, toUserId } from '../../common/principal.js';
import { isRecord, quote } from '../../common/values.js';
import type { Warnings } from '../../common/warnings.js';
import { RESERVED_CLAIMS } from '../../sessions/grant.js';
import {
  CARRIED,
  ID_CLAIMS,
  IMPLIED_CLAIMS,
  isKeyClaim,
  isLoginClaim,
  isRightClaim,
} from '../../tokens/jwt/claim-names.js';
import { PROOF_CLAIM } from '../../tokens/jwt/proof.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import { isSameUser } from './same-user.js';

/**
 * The app's code was written for the app's own tokens. Given one of this module's, it may read a
 * claim that is not there, and an ORM that is asked for `undefined` returns the first row or all of
 * them. So these payloads have a prototype that notices such reads.
 */

const CARRIERS = Object.entries(CARRIED);
const MODULE_CLAIMS = [...RESERVED_CLAIMS, PROOF_CLAIM, 'amr', 'auth_time', 'act', 'scope'];
/** What promises, serializers and test tools ask any object for, and what no token should have. */
const PROBES =
  /^(then|to[A-Z]\w*|asymmetricMatch|nodeType|length|inspect|pipe|subscribe|\w*[pP]assword\w*|[^a-z].*)$/;

function isModuleToken({ principal, kind }: VerifiedToken): boolean {
  return principal.sessionId !== undefined || kind !== undefined;
}

/** Claims that describe a user or a token. No code looks a row up by one. */
const DESCRIPTIVE =
  /^(first|last|given|family|full|display|nick|sur)?_?name$|picture|avatar|image|locale|language|verified|^(token_?)?type?$|^purpose$/i;
const WHOLE_NUMBER = /^[1-9]\d{0,14}$/;

/** The id as the app's rows have it. Read from a copy, which has no prototype to answer for it. */
function typedId(payload: Claims): unknown {
  const { sub, id } = { ...payload };
  if (sub === undefined || toUserId(id) === toUserId(sub)) return id;
  return typeof sub === 'string' && WHOLE_NUMBER.test(sub) ? Number(sub) : sub;
}

/** As against a token from `issue` or `mint`, whose claims are the app's own choice. */
function isFromDirectory(claims: Claims): boolean {
  return Object.hasOwn(claims, PROOF_CLAIM) || claims.token_use === 'api_key';
}

/** The directory gave claims of its own, so its author has thought of the app's payload. */
function isDeclared(claims: Claims): boolean {
  return Object.keys(claims).some(
    (name) => !MODULE_CLAIMS.includes(name) && !IMPLIED_CLAIMS.includes(name),
  );
}

function mayFindRows(name: string, claims: Claims): boolean {
  if (!isFromDirectory(claims) || ID_CLAIMS.includes(name)) return false;
  return isLoginClaim(name) || !(isRightClaim(name) || DESCRIPTIVE.test(name));
}

/** Whether to do without this claim could mean another user. */
function isNeeded(name: string, claims: Claims): boolean {
  return mayFindRows(name, claims) && (isLoginClaim(name) || !isDeclared(claims));
}

/** Hands this module's tokens to the app's own code, and sees that it makes the same user of them. */
export class AppPayloads {
  private hasNumericSubjects = false;
  /** A payload's prototype while the app's guard or strategy has it, and afterwards. */
  private readonly recording = this.prototype(true);
  private readonly watchful = this.prototype(false);
  /** The claims that the code asked for in vain, until it has been checked. */
  private readonly lacked = new WeakMap<Claims, string[]>();

  constructor(
    private readonly warnings: Warnings,
    /** Whether the app has a strategy or `claims.subject`, either of which shows what its code reads. */
    private readonly isShapeKnown: () => boolean,
  ) {}

  /** What to give the app's code. Unless `isChecked` is false, `refusal` must follow. */
  open(token: VerifiedToken, claims: Claims, isChecked = true): Claims {
    if (!isModuleToken(token)) {
      this.hasNumericSubjects ||= typeof claims.sub === 'number';
      return claims;
    }
    const payload: Claims = { ...claims };
    for (const [name, carrier] of CARRIERS) if (carrier in claims) payload[name] = claims[carrier];
    if (this.hasNumericSubjects) this.matchSubjectType(payload);
    return Object.setPrototypeOf(payload, isChecked ? this.recording : this.watchful) as Claims;
  }

  /** `users` are what the code made of `payload`, which is undefined if it decoded the token itself. */
  refusal(
    token: VerifiedToken,
    payload: Claims | undefined,
    users: unknown[],
  ): AuthError | undefined {
    if (!isModuleToken(token)) return undefined;
    const { claims } = token.principal;
    const lacked = (payload && this.lacked.get(payload)) ?? [];
    if (payload) Reflect.setPrototypeOf(payload, this.watchful);
    const unanswered = lacked.find((name) => !ID_CLAIMS.includes(name));
    const isBlind =
      !payload && isFromDirectory(claims) && !isDeclared(claims) && !this.isShapeKnown();
    const others = users.filter((user) => user !== payload);
    const isSame =
      users.length === 0
        ? unanswered === undefined || isDeclared(claims)
        : others.every((user) => isSameUser(user, claims, lacked.length === 0));
    if (isBlind || !isSame) return this.refuse(claims, unanswered ?? lacked[0]);
    for (const user of others.filter(isRecord)) {
      this.guard(user, claims, payload && lacked);
      if (token.kind !== undefined) this.noteRegainedRights(user, claims);
    }
    return undefined;
  }

  private prototype(isRecording: boolean): object {
    return new Proxy(Object.prototype, {
      get: (target, name, payload: Claims): unknown =>
        typeof name === 'symbol' || name in target || !Object.hasOwn(payload, 'token_use')
          ? Reflect.get(target, name, payload)
          : this.lacking(name, payload, isRecording),
    });
  }

  private lacking(name: string, payload: Claims, isRecording: boolean): unknown {
    const lacked = isRecording ? (this.lacked.get(payload) ?? []) : undefined;
    if (lacked) this.lacked.set(payload, lacked);
    if (ID_CLAIMS.includes(name)) {
      lacked?.push(name);
      return typedId(payload);
    }
    if (PROBES.test(name) || MODULE_CLAIMS.includes(name)) return undefined;
    if (isLoginClaim(name) || !(isRightClaim(name) || DESCRIPTIVE.test(name))) lacked?.push(name);
    if (!lacked && isNeeded(name, payload)) throw this.refuse(payload, name);
    // A key is meant to have fewer rights than its owner.
    if (payload.token_use !== 'api_key' || !isRightClaim(name))
      this.warnings.once(
        `lacks ${name}`,
        `Your code read the claim ${quote(name)}, which a token of this module does not have. If your own tokens have it, ${cureFor(name)}`,
      );
    // Unlike undefined, it matches no row.
    return lacked && mayFindRows(name, payload) ? '' : undefined;
  }

  /** The handler comes next, and must not get further with the user than it would with the payload. */
  private guard(user: Claims, claims: Claims, lacked: readonly string[] | undefined): void {
    const isCopy = Object.hasOwn(user, 'token_use') && user.jti === claims.jti;
    if (isCopy && Object.getPrototypeOf(user) === Object.prototype)
      Reflect.setPrototypeOf(user, this.watchful);
    for (const name of lacked ?? [])
      if (Object.hasOwn(user, name) && user[name] === '' && !isNeeded(name, claims))
        Reflect.set(user, name, undefined);
    const needed = lacked?.find((name) => isNeeded(name, claims));
    if (lacked && needed === undefined) return;
    for (const [name, value] of Object.entries(user)) {
      const isStandIn = lacked
        ? value === '' && (isLoginClaim(name) || isKeyClaim(name) || lacked.includes(name))
        : value === undefined && isNeeded(name, claims);
      const get = (): never => {
        throw this.refuse(claims, needed ?? name);
      };
      if (isStandIn)
        Reflect.defineProperty(user, name, { get, set: replacing(user, name), enumerable: false });
    }
  }

  private noteRegainedRights(user: Claims, claims: Claims): void {
    const regained = Object.keys(user).find(
      (name) => isRightClaim(name) && user[name] && !(name in claims),
    );
    if (regained !== undefined)
      this.warnings.once(
        'key regains rights',
        `Your code gave an API key its owner's ${quote(regained)}, which the key does not have. Guards that go by that field ignore the key's limits. Take it from the payload, or use this package's @Roles.`,
      );
  }

  private matchSubjectType(payload: Claims): void {
    if (typeof payload.sub !== 'string' || !WHOLE_NUMBER.test(payload.sub)) return;
    payload.sub = Number(payload.sub);
    this.warnings.once(
      'numeric subject',
      'Your own tokens have a number in "sub", and this module\'s have text. Give "sub" as a number in "claims", in your "users" directory or to TokenService.issue, or your code will get text after a restart.',
    );
  }

  private refuse({ sub, sid }: Claims, lacked: string | undefined): AuthError {
    const cause = lacked
      ? `your code read the claim ${quote(lacked)}, which it does not have`
      : 'the module could not tell that your code made the same user of it';
    const cure = lacked
      ? `To fix that, ${cureFor(lacked)}`
      : 'Have your "users" directory return the payload of your own tokens in "claims", and name the claim that has the id in the option claims.subject.';
    this.warnings.once(
      `other user ${lacked}`,
      `A token of this module was rejected, since it might have opened another user's data: ${cause}. ${cure}`,
    );
    return new AuthError('token_invalid', {
      reason: 'user_mismatch',
      detail: cause,
      subject: toUserId(sub),
      sessionId: toUserId(sid),
    });
  }
}

function cureFor(name: string): string {
  return `have your "users" directory return ${quote(name)} in "claims" (null for a user who has none), or give it to TokenService.issue.`;
}

function replacing(user: object, name: string): (value: unknown) => void {
  return (value) =>
    void Object.defineProperty(user, name, { value, writable: true, enumerable: true });
}
