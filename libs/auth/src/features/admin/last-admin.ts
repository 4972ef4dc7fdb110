import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Kit } from '../kit/contracts.js';
import { type Entry, type KnownUser, ownerOfShared, type Withdraw } from '../kit/data.js';
import { AuthError, MINUTE, randomText, shortDigest } from '../kit/helpers.js';

const KIND = 'admin-leaving';
/** A notice must outlast the deletion of its user's records. */
const OWNER = ownerOfShared(KIND);
/** Far longer than the write that follows a yes may take. */
const NOTICE_LASTS = MINUTE;
const PAGE = 500;
const MAX_TRIES = 4;

type Notice = Entry<{ user: string }>;

/**
 * Keeps one administrator. A removal first posts a notice, and only then looks for another
 * administrator who has none. So of two at once, one at least sees the other's.
 */
export class LastAdmin {
  constructor(
    private readonly parts: Pick<Kit, 'users' | 'records'>,
    /** The role, and those that inherit it. */
    private readonly adminRoles: ReadonlySet<string>,
  ) {}

  isAdmin(user: KnownUser | undefined): boolean {
    return !user?.disabled && (user?.roles ?? []).some((role) => this.adminRoles.has(role));
  }

  async check(userId: string, keptRoles: readonly string[] = []): Promise<Withdraw | undefined> {
    const { users, records } = this.parts;
    const user = await users.findById(userId);
    if (keptRoles.some((role) => this.adminRoles.has(role))) return void (await this.welcome(user));
    if (!user || !this.isAdmin(user)) return undefined;

    for (let tries = 1; tries <= MAX_TRIES; tries++) {
      // The search can be long, so it comes before the notice, and what it finds is read again after.
      const others = await this.othersThan(user, (await this.notices()).length + 1);
      if (others.length === 0) break;
      const [id, expiresAt] = [randomText(12), records.now() + NOTICE_LASTS];
      const data = { user: shortDigest(userId) };
      await records.insert({ kind: KIND, id, owner: OWNER, expiresAt, data });
      let mayLeave = false;
      try {
        mayLeave = await this.doesOneStay(others, user);
      } finally {
        if (!mayLeave) await records.take(KIND, id);
      }
      if (mayLeave) return () => records.take(KIND, id);
      // Two that saw each other have both stepped back.
      if (tries < MAX_TRIES) await sleep(randomInt(30 * tries));
    }
    throw refusal('This is the last administrator. Make another one first.', userId);
  }

  /** Before a user may become an administrator again. A removal that has landed needs its notice no more. */
  async welcome(user: KnownUser | undefined): Promise<void> {
    if (!user || this.isAdmin(user)) return;
    for (const { id, data } of await this.notices())
      if (data.user === shortDigest(user.id)) await this.parts.records.take(KIND, id);
  }

  private notices(): Promise<Notice[]> {
    return this.parts.records.list(OWNER, KIND);
  }

  private async doesOneStay(ids: string[], leaver: KnownUser): Promise<boolean> {
    const leaving = new Set((await this.notices()).map(({ data }) => data.user));
    for (const id of ids.filter((one) => !leaving.has(shortDigest(one))))
      if (this.canReplace(await this.parts.users.findById(id), leaver)) return true;
    return false;
  }

  private canReplace(other: KnownUser | undefined, { id, tenant }: KnownUser): boolean {
    if (!other || other.id === id) return false;
    return this.isAdmin(other) && (!other.tenant || other.tenant === tenant);
  }

  /** At least `count` of them, if there are so many. */
  private async othersThan(user: KnownUser, count: number): Promise<string[]> {
    const { users } = this.parts;
    const holders = await users.withRole([...this.adminRoles], count + 1);
    if (holders) return holders.filter((id) => id !== user.id);
    if (!(await users.can('listAccounts')))
      throw refusal(
        'This may be the last administrator: the user directory has no listAccounts() with which to find another.',
        user.id,
      );
    const [ids, asked] = [new Set<string>(), new Set<string | undefined>()];
    for (let cursor: string | undefined; ids.size < count && !asked.has(cursor);) {
      asked.add(cursor);
      const page = await users.list({ cursor, limit: PAGE });
      for (const other of page.users) if (this.canReplace(other, user)) ids.add(other.id);
      cursor = page.next;
    }
    return [...ids];
  }
}

function refusal(message: string, subject: string): AuthError {
  return new AuthError('invalid_request', { message, reason: 'last_admin', subject });
}
