import type { Claims } from '../common/principal.js';

/** What a session's access tokens say about their user. */
export interface SessionGrant {
  roles: string[];
  permissions: string[];
  tenant?: string;
  claims: Claims;
}

/** In the `claims` of a session that a user has handed to another program. See `Delegations`. */
export const DELEGATION_CLAIM = 'gh_delegation';

/** An older refresh token that a late answer may put back in the browser. */
export interface Stray {
  digest: string;
  /** Another token that is presented after this time rules it out. */
  until: number;
  /** It went out in several answers. */
  resent?: boolean;
  /** The client has since presented a token of another line. */
  passedOver?: boolean;
  /** It was used, and serves only requests that were under way, up to `until`. */
  spent?: boolean;
}

/** Plain JSON; times are milliseconds since 1970. It holds digests, never a token. */
export interface SessionRecord {
  id: string;
  userId: string;
  /** `login`: begun with a password. `issued`: by the app's code. `service`: by `mint`, or for an OAuth client. */
  kind: 'login' | 'issued' | 'service';
  /** Of the current refresh token, or of a minted token. */
  tokenDigest: string;
  /** Of the refresh token before the current one. */
  parentDigest?: string;
  /** The starts of the digests of a few tokens before the parent, the latest first. */
  ancestors?: string[];
  /** With the parent token, gives the current one. */
  salt?: string;
  /** A guard made the current token unseen. Its answer may never arrive, so the parent stays good. */
  undelivered?: boolean;
  /** The current token went out in several answers, of which the last may arrive until then. */
  resentUntil?: number;
  strays?: Stray[];
  /** How often in a row the client has gone back to a stray that it had passed over. */
  switches?: number;
  createdAt: number;
  refreshedAt: number;
  /** When the session ends unless it is refreshed. */
  expiresAt: number;
  /** No access token of this session has a later `exp`. */
  accessExpiresAt: number;
  /** The store may delete the record after this. */
  keepUntil: number;
  grant: SessionGrant;
  ip?: string;
  userAgent?: string;
  operator?: string;
}

export interface SessionPage {
  sessions: SessionRecord[];
  /** The cursor of the next page, unless this is the last: up to 64 of `A-Z`, `a-z`, `0-9`, `_` and `-`. */
  next?: string;
}

export interface SessionStore {
  createSession(session: SessionRecord): Promise<void>;
  findSession(id: string): Promise<SessionRecord | undefined>;
  /** In any order, expired ones included. */
  listSessions(userId: string): Promise<SessionRecord[]>;
  /** Up to `limit` of the same, in an order that rotation does not change. Any text may come as `cursor`. */
  pageSessions?(userId: string, cursor: string | undefined, limit: number): Promise<SessionPage>;
  /**
   * Replaces the record atomically if its `tokenDigest` is still `expectedDigest`. The loser of a
   * race, against a rotation or a revocation, gets false and changes nothing.
   */
  rotateSession(expectedDigest: string, next: SessionRecord): Promise<boolean>;
}
