import type { RequestInfo } from '../audit/audit-event.js';
import type { AuditService } from '../audit/audit.service.js';
import { NEVER } from '../common/clock.js';
import type { Records } from '../records/records.js';
import type { Revoker } from '../revocation/revoker.js';
import type { DirectoryClient } from '../users/directory-client.js';
import type { KnownUser } from '../users/read-user.js';

const DOUBTED = 'doubted';

/** Ends what opens an account when that is deleted or goes to its mailbox's owner, whichever feature keeps it. */
export class Voiding {
  /** The kinds of record that are a second factor and no way in. */
  readonly mereFactors: string[] = [];

  constructor(
    private readonly parts: {
      users: DirectoryClient;
      records: Records;
      revoker: Revoker;
      audit: AuditService;
    },
  ) {}

  /** Ends every session, factor, link and key of a user, and does `write` in the middle. */
  async all(
    userId: string,
    reason: string,
    info: RequestInfo | undefined,
    write?: () => Promise<void>,
  ): Promise<void> {
    const { revoker, records } = this.parts;
    // First, so that an outage leaves no session.
    await revoker.user(userId, { reason, info });
    // Before the factors go, so that a failure cannot leave the old password without them.
    await write?.();
    // Twice, for what a session made in between has added.
    for (let pass = 0; pass < 2; pass++) {
      await revoker.keysOf(userId, { reason, info });
      await records.removeAll(userId);
      await revoker.userUnrecorded(userId);
    }
  }

  /**
   * Before an address is verified by a link alone. Whoever followed it may not be the one who made the
   * account, so the ways in that it has by now are noted, for `endDoubted`.
   */
  async doubt(owner: string): Promise<void> {
    const { records } = this.parts;
    if (!(await records.prepare(false))) return;
    const names = (await records.list(owner, ''))
      .filter(({ kind, expiresAt }) => expiresAt === NEVER && !this.mereFactors.includes(kind))
      .map(({ kind, id }) => ({ kind, id }));
    if (names.length > 0)
      await records.insert({ kind: DOUBTED, id: owner, owner, data: { names } });
  }

  /** For a reset, which shuts out whoever made the account. */
  async endDoubted(owner: string): Promise<void> {
    const { records } = this.parts;
    if (!(await records.prepare(false))) return;
    const doubted = await records.get<{ names: { kind: string; id: string }[] }>(DOUBTED, owner);
    for (const { kind, id } of doubted?.data.names ?? [])
      if ((await records.get(kind, id))?.owner === owner) await records.take(kind, id);
    if (doubted) await records.take(DOUBTED, owner);
  }

  /**
   * For one who has shown that the address is theirs by other means than the account's own. If it was
   * unproven, a stranger may have made the account, so all that opens it is void.
   */
  async claim(user: KnownUser, info?: RequestInfo): Promise<KnownUser> {
    const { users, audit } = this.parts;
    if (user.emailVerified !== false || user.disabled) return user;
    const hasPassword = user.passwordHash !== '' && user.passwordHash !== null;
    if (hasPassword) await users.require('setPasswordHash');
    await users.require('update');
    await this.all(user.id, 'address_claimed', info, async () => {
      // A first password may have been set since the user was read.
      if (hasPassword || (await users.findWithHash(user.id))?.passwordHash)
        await users.setPasswordHash(user.id, '');
    });
    await users.update(user.id, { emailVerified: true });
    // A social sign-up that is under way still finds the address unproven until here.
    await this.parts.records.removeAll(user.id);
    audit.record({ type: 'email.verified', subject: user.id }, info);
    return { ...user, emailVerified: true, passwordHash: hasPassword ? '' : user.passwordHash };
  }
}
