import { YEAR } from '../../common/clock.js';
import { shortDigest } from '../../common/digest.js';

export interface Revocation {
  /** Names a session, a token or a user. */
  key: string;
  /** The latest `exp`, in milliseconds, of a token that this can affect. */
  expiresAt: number;
  /** For a user: tokens without a session that were issued up to this time are revoked. Else 0. */
  cutoff: number;
}

export interface RevokeCommand {
  /** Ends this session. */
  sessionId?: string;
  /** Ends this user's sessions, but for `exceptSessionId`. */
  userId?: string;
  exceptSessionId?: string;
  /** Logged whether or not a session matched. */
  entries: Revocation[];
}

export interface RevocationPage {
  /** In the order of their commits. */
  entries: Revocation[];
  /** Pass it to the next read. */
  cursor: number;
  /** The position of the newest write. Below the cursor given, it shows that the store lost data. */
  head: number;
  /** The store's own clock, if it has one. */
  storeTime?: number;
  /** Only from a replica: the most that it may be behind, in milliseconds. `Infinity` if unknown. */
  lag?: number;
  /** Any text that changes when another server, or a restored copy, takes the store's place. */
  server?: string;
}

export interface RevocationStore {
  /**
   * In one atomic, durable act: deletes the sessions named, logs the entry
   * `{ key: 's:' + id, expiresAt: accessExpiresAt, cutoff: 0 }` for each, and logs `entries`.
   * A key that is logged again keeps the larger of each time. Returns what it logged.
   */
  revoke(command: RevokeCommand): Promise<Revocation[]>;
  /** Entries logged after `cursor` (0 at first). None may ever appear behind a cursor handed out. */
  readRevocations(cursor: number, limit: number): Promise<RevocationPage>;
  /** Calls `wake` when there may be something new to read. Calls may be lost; polling heals that. */
  watchRevocations?(wake: () => void): void;
  /** The entries with these keys. Without it, the `inspect` command reads the whole log. @internal */
  findRevocations?(keys: string[]): Promise<Revocation[]>;
  /**
   * For one bounded batch of the entries that have a `cutoff` and never expire, sets `expiresAt` to
   * `cutoff + maxAge`. Returns how many; it is called again until that is 0.
   */
  limitCutoffs?(maxAge: number): Promise<number>;
  /** The connections may have died unheard, as in a pause: later calls should use new ones. */
  reconnect?(): void;
}

export const sessionKey = (sessionId: string): string => `s:${sessionId}`;
export const userKey = (userId: string): string => `u:${shortDigest(userId)}`;
export const tokenKey = (tokenId: string): string => `t:${tokenId}`;
/** Its cut-off ends the user's sessions that were last used before it: a restore brought them back. */
export const restoredKey = (ofUser: string): string => `r:${ofUser.slice(2)}`;

/** Its cut-off is the time of the user's last security write. It revokes nothing. */
export const writeKey = (userId: string): string => `w:${shortDigest(userId)}`;
/** Of the same user as `key`: the cut-off is that of a security write which the store has lost. */
export const holdKey = (key: string): string => `h:${key.slice(2)}`;
/** Of the same user as `key`: holds up to its cut-off are lifted. */
export const releaseKey = (key: string): string => `c:${key.slice(2)}`;
/** The `userKey` of the same user as `key`. */
export const userKeyOf = (key: string): string => `u:${key.slice(2)}`;
export const RELEASE_ALL = 'c:all';
/** Its cut-off ends everyone's sessions and tokens. */
export const EVERYONE = 'a:all';

/** For an entry with a cut-off that must stay. `JWT_MAX_AGE` shortens those that never expire. */
export const FOR_GOOD = 100 * YEAR;

export const isUserKey = (key: string): boolean => key.startsWith('u:');
export const sessionIdIn = (key: string): string | undefined =>
  key.startsWith('s:') ? key.slice(2) : undefined;
