// All that a feature can do to an app. module/features/feature-kit.ts fulfils these contracts.
import type { KeyObject } from 'node:crypto';
import type { ThrottleOptions } from '../../common/throttling/throttle.js';
import type {
  AccountMessage,
  AccountNotice,
  AccountQuery,
  Admission,
  AuditEvent,
  Changes,
  Delegations,
  Entry,
  KeyData,
  KnownUser,
  Login,
  MemberRules,
  Newcomer,
  NewEntry,
  Owner,
  Page,
  PageQuery,
  RequestInfo,
  Rights,
  Roster,
  RosterWrites,
  SessionInfo,
  SignedToken,
  VerifiedToken,
  Way,
} from './data.js';
import type { FeatureLimits, Providers } from './feature.js';
import type { AuthError, Clock, OnFailure } from './helpers.js';

/** Each class of a feature asks for the roles that it needs, with `Pick`. */
export interface Kit {
  readonly app: App;
  readonly requests: Requests;
  readonly records: Records;
  readonly users: Users;
  readonly logins: Logins;
  readonly credentials: Credentials;
  readonly access: Access;
  readonly delegations: Delegations;
  readonly signals: Signals;
  readonly rosters: Rosters;
  readonly providers: Providers;
}

/** How the app is set up. */
export interface App {
  readonly clock: Clock;
  readonly isProduction: boolean;
  /** `AUTH_SERVERLESS`. */
  readonly isServerless: boolean;
  /** The names of the features that are on. */
  readonly features: readonly string[];
  /** `AUTH_PUBLIC_URL`: where browsers reach the app, without a global prefix or a slash at its end. */
  readonly publicUrl: string | undefined;
  readonly routePrefix: string;
  /** Whether this route, such as `register`, is mounted. */
  hasRoute(name: string): boolean;
  /** The route's path with all prefixes. Nest knows the global one only once the app is created, so ask late. */
  pathOf(name: string): string;
  readonly allowsSignUp: boolean;
  readonly canSendMail: boolean;
  readonly credentialsNeedVerifiedEmail: boolean;
  /** Whether some feature offers one. */
  readonly hasSecondFactor: boolean;
  readonly defaultRoles: readonly string[];
  /** Those that the `roles` option defines. */
  readonly roleNames: readonly string[];
  /** The role that `admin()` was given. */
  readonly adminRole: string | undefined;
  /** What a sign-up or login form has to know of the `accounts` option. */
  readonly forms: {
    readonly minPasswordLength: number;
    readonly needsCaptcha: boolean;
  };
  /** Undefined for an app without cookies. */
  readonly cookies: { readonly mode: 'refresh' | 'all'; readonly sameSite: string } | undefined;
  /** `AUTH_TRUSTED_ORIGINS`, for `isTrustedOrigin`. */
  readonly trustedOrigins: readonly string[];
  /** `JWT_MAX_AGE`, after which a revocation may be forgotten. */
  readonly maxTokenAge: number | undefined;
  /**
   * Keys of 256 bits for this one purpose, the current one first. They come from the data keys or else the
   * signing key, which the store never sees. None in an app that has neither.
   */
  keysFor(purpose: string): readonly KeyObject[];
  /** The outside issuers whose tokens the app accepts. */
  readonly issuers: readonly { name: string; audience: readonly string[] }[];
  /** `JWT_AUDIENCE`. */
  readonly audience: readonly string[];
}

export type Limit = keyof ThrottleOptions<keyof FeatureLimits>;

/** Rate limits and the audit trail. */
export interface Requests {
  /** Runs `work`, and records the refusal that it may end in. */
  attempt<T>(action: string, info: RequestInfo | undefined, work: () => Promise<T>): Promise<T>;
  /** Counts one attempt, and rejects with 429 past the limit. */
  limit(name: Limit, who: string | undefined): Promise<void>;
  /** Counts a guess before `check` runs. One that is right, or that an outage kept from being checked, is given back. */
  guess<T>(
    limits: readonly Limit[],
    who: string,
    check: () => Promise<T | undefined>,
  ): Promise<T | undefined>;
  record(event: Partial<AuditEvent> & { type: string }, info: RequestInfo | undefined): void;
  /** For work that the answer does not wait for. Shutdown and serverless hosts do. */
  background(work: Promise<unknown>): void;
}

/** A feature's data. A record that names a user as its owner goes with that user. A failure of the store is a 503. */
export interface Records {
  /** The store's time, by which records expire. */
  now(): number;
  get<Data extends object>(kind: string, id: string): Promise<Entry<Data> | undefined>;
  list<Data extends object>(owner: string, kindPrefix: string): Promise<Entry<Data>[]>;
  /** Of exactly this kind. Only on a store for which `rosters.open` gives something. */
  page<Data extends object>(
    owner: string,
    kind: string,
    query: PageQuery,
  ): Promise<Page<Entry<Data>>>;
  /** Undefined if the name is taken. */
  insert<Data extends object>(entry: NewEntry<Data>): Promise<Entry<Data> | undefined>;
  /** Undefined if the record has changed or gone since `old` was read. */
  replace<Data extends object>(
    old: Entry<Data>,
    changes: Changes<Data>,
  ): Promise<Entry<Data> | undefined>;
  /** Reads again if it loses a race. Undefined if there is no record, or `change` returns nothing. */
  update<Data extends object>(
    kind: string,
    id: string,
    change: (entry: Entry<Data>) => Changes<Data> | undefined,
  ): Promise<Entry<Data> | undefined>;
  /** Deletes. Of racers, exactly one gets the record. */
  take<Data extends object>(kind: string, id: string): Promise<Entry<Data> | undefined>;
  /** Undoes `take`, unless the name has been taken since. */
  putBack(entry: Entry<object>): Promise<boolean>;
  canRead(entry: Entry<object>): boolean;
  /** Throws a 503 if no data key opens it. */
  secretOf(entry: Entry<object>): string;
}

/** The built-in accounts, or the app's own directory. Each change ends the sessions that it must, and is audited. */
export interface Users {
  readonly isAppsOwn: boolean;
  can(ability: 'create' | 'update' | 'listAccounts'): Promise<boolean>;
  findById(id: string): Promise<KnownUser | undefined>;
  /** Also where the directory's `findById` leaves the password hash out. */
  findWithHash(id: string): Promise<KnownUser | undefined>;
  findByLogin(login: Login): Promise<KnownUser | undefined>;
  list(query: AccountQuery): Promise<{ users: KnownUser[]; next?: string }>;
  /** The ids of enabled users who hold one of `roles`. Undefined where there is no index of roles. */
  withRole(roles: readonly string[], limit: number): Promise<string[] | undefined>;
  /** Signs a user up, through the app's hooks, which are told the `way`. Undefined if the address is taken. */
  create(
    login: Login,
    user: Omit<Newcomer, 'signUp'>,
    way: string,
    info?: RequestInfo,
  ): Promise<KnownUser | undefined>;
  /** Signs a user up with a password, as `register` does, but starts no session and sends no mail. */
  signUp(
    email: string,
    password: string,
    newcomer: {
      name?: string;
      emailVerified: boolean;
      way: string;
      fields: Record<string, unknown>;
    },
    info?: RequestInfo,
  ): Promise<KnownUser>;
  /** For a user who is known to hold both the account and its address. */
  verifyEmail(id: string, provider: string, info: RequestInfo): Promise<void>;
  /** For someone who has shown only the address. If that was unverified, all other credentials are removed. */
  claim(user: KnownUser, info?: RequestInfo): Promise<KnownUser>;
  setRoles(id: string, roles: readonly string[], info: RequestInfo): Promise<void>;
  setDisabled(
    id: string,
    disabled: boolean,
    info: RequestInfo,
    how?: { evenIfLastOwner?: boolean },
  ): Promise<void>;
  delete(id: string, info: RequestInfo): Promise<void>;
  /** `compose` runs after the answer has gone, so that its timing tells nothing. */
  mail(
    purpose: AccountMessage['purpose'],
    compose: () => Promise<Omit<AccountMessage, 'purpose'> | undefined>,
    info?: RequestInfo,
  ): void;
  /** Tells the user of a change to their credentials, if the app has a feature that sends such notices. */
  notify(id: string, change: AccountNotice['change'], items: string[], info?: RequestInfo): void;
  /** Sends the verification link, if the app sends mail. */
  mailVerification(user: KnownUser, info: RequestInfo): void;
}

/** The only ways to a session. */
export interface Logins {
  /** For a user whom the feature has proven. Rejects with `second_factor_required` if there is one to ask for. */
  admit(user: KnownUser, way: Way, info?: RequestInfo): Promise<Admission>;
  /** For the step-up after an enrolment, whose answer must survive an outage. */
  admitIfUp(user: KnownUser, way: Way, info?: RequestInfo): Promise<Admission | undefined>;
  /** The id of the user whose challenge this is. */
  challenged(challenge: unknown): Promise<string>;
  /** Ends a challenge. `check` returns the RFC 8176 values of the factor if it was right. */
  complete(
    challenge: unknown,
    check: (userId: string, onFailure: OnFailure) => Promise<readonly string[] | undefined>,
    info?: RequestInfo,
  ): Promise<Admission>;
  /** Ends a challenge with a recovery code. */
  recover(challenge: unknown, code: string, info?: RequestInfo): Promise<Admission>;
  /** One access token in the user's name, which ends with the actor's session. The feature decides who may. */
  impersonate(
    actor: { id: string; sessionId: string },
    user: KnownUser,
    lifetime: number,
    info: RequestInfo,
  ): Promise<SignedToken & { sessionId: string }>;
}

/** What a user logs in with. */
export interface Credentials {
  /** Rejects unless the caller is the user in person, has logged in recently, and has used any second factor. */
  owner(caller: VerifiedToken): Promise<Owner>;
  /** `requests.attempt` around `owner` and `work`. */
  asOwner<T>(
    action: string,
    caller: VerifiedToken,
    info: RequestInfo | undefined,
    work: (owner: Owner) => Promise<T>,
  ): Promise<T>;
  /** Throws unless the caller has used a second factor recently. */
  checkRecentFactor(caller: VerifiedToken): void;
  /** Throws if the app wants a verified address first. `add` asks this too. */
  checkMayAdd(user: KnownUser): void;
  /** Undefined if the name is taken. It is removed again if a reset has ended the session meanwhile. */
  add<Data extends object>(
    sessionId: string,
    entry: NewEntry<Data>,
  ): Promise<Entry<Data> | undefined>;
  /** As `add`, in place of the record of that name. Undefined if there is none. */
  replace<Data extends object>(
    sessionId: string,
    entry: NewEntry<Data>,
  ): Promise<Entry<Data> | undefined>;
  /** Removes a way to log in, unless it is the last. */
  removeWay(owner: Owner, entry: Entry<object>): Promise<void>;
  /** For any other write to a credential, so that a store that loses it is noticed. */
  change<T>(userId: string, write: () => Promise<T>): Promise<T>;
  /** The names of the user's second factors. */
  factorsOf(userId: string): Promise<string[]>;
  resetFactors(userId: string, info: RequestInfo): Promise<void>;
  readonly recoveryCodes: {
    left(userId: string): Promise<number>;
    /** Replaces the user's codes. */
    issue(userId: string): Promise<string[]>;
    /** `issue`, for a caller who asks for it. */
    renew(caller: VerifiedToken, info?: RequestInfo): Promise<string[]>;
    /** An authenticator app's record holds its codes. These three are for codes outside it. */
    keepApart(userId: string, digests: string[]): Promise<void>;
    keepOnly(userId: string, digests: string[]): Promise<void>;
    dropApart(userId: string): Promise<void>;
  };
}

/** What users may do, and the sessions and API keys with which they do it. */
export interface Access {
  /** The role, and those that inherit it. */
  holdersOf(role: string): ReadonlySet<string>;
  /** What of `wanted` the holder does not have: directly, by inheritance or by a wildcard. */
  lacked(wanted: Rights, holder: Rights): string[];
  /** Whether the `roles` option gives this permission, other than by a lone `*`. */
  isPermission(name: string): boolean;
  /** Whether one of these roles must use a second factor. */
  needsFactor(roles: readonly string[]): boolean;
  /** What both have. Of a role and one that inherits it, that is the lesser. */
  shared(a: Rights, b: Rights): { roles: string[]; permissions: string[] };
  /** What another feature provides for `@Member`. Ask once the app has started. */
  memberRules(): MemberRules | undefined;
  sessionsOf(userId: string): Promise<SessionInfo[]>;
  /** False if the user has no such session. */
  endSession(userId: string, id: string, reason: string, info: RequestInfo): Promise<boolean>;
  /** API keys keep working. */
  endSessions(userId: string, reason: string, info: RequestInfo): Promise<void>;
  /** Those that are neither revoked nor expired, the newest first. */
  keysOf(userId: string): Promise<Entry<KeyData>[]>;
  revokeKey(key: Entry<KeyData>, reason: string, info?: RequestInfo): Promise<void>;
  /** This instance's copy of the revocations, for a feature that caches. Only `catchUp` asks the store. */
  readonly revocations: {
    isCurrent(now: number): boolean;
    catchUp(): Promise<unknown>;
    /** Ask after `catchUp`: the 503 to give if the copy is still too old to trust. */
    outage(now: number): AuthError | undefined;
    /** Changes with every revocation. */
    version(): number;
    /** Changes whenever this user's rights do. */
    versionOf(userId: string): number | undefined;
    hasKey(id: string): boolean;
  };
}

/** News of changes, which reaches every instance as fast as a logout. Only `announce` asks the store. */
export interface Signals {
  /** Gives a function that tells when there was last news of `name`, or 0. News lasts two days. */
  watch(name: string): () => number;
  /** If the store fails, this rejects and goes on trying. */
  announce(news: readonly string[]): Promise<void>;
  /** When the fact of this name was last set, or 0. A `RosterChange` sets facts. */
  timeOf(name: string): number;
  /** When the store was last found to have lost data. */
  lostAt(): number;
}

/** Organizations and their members, which the core keeps so that no path can take their last owner. */
export interface Rosters {
  /** Undefined if the store's records lack `commit` or `listAfter`. */
  open(roleNames: readonly string[]): { roster: Roster; writes: RosterWrites } | undefined;
}
