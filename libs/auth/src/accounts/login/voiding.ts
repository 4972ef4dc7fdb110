import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { AuditService } from '../../common/audit/audit.service.js';
import { NEVER } from '../../common/clock.js';
import { digest } from '../../common/digest.js';
import type { Entry, Records } from '../../common/records/records.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { Revoker } from '../../tokens/revocation/revoker.js';
import type { SecurityWrites } from '../../tokens/revocation/security-writes.js';
import type { Outbox } from '../outbox.js';
import type { DirectoryClient } from '../users/directory-client.js';
import { parseLogin } from '../users/logins.js';
import type { KnownUser } from '../users/read-user.js';
import {
  credentialName,
  factorKind,
  factorName,
  MAIL_TICKET,
  RECOVERY_KIND,
} from './record-kinds.js';

const DOUBTED = 'doubted';

/** One act that removes credentials. */
interface Removal {
  user: Pick<KnownUser, 'id' | 'email'>;
  reason: string;
  info: RequestInfo | undefined;
}

/** Ends what opens an account when that is deleted or goes to its mailbox's owner, whichever feature keeps it. */
export class Voiding {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      records: Records;
      revoker: Revoker;
      sessions: Sessions;
      writes: SecurityWrites;
      audit: AuditService;
      outbox: Outbox;
      /** Whether records of this kind are a second factor and no way to log in. */
      isMereFactor: (kind: string) => boolean;
    },
  ) {}

  /** Ends every session, factor, link and key of a user, and does `write` in the middle. */
  all(removal: Removal, write?: (removed: Set<string>) => Promise<void>): Promise<void> {
    const { revoker, records } = this.parts;
    const { user, reason, info } = removal;
    return this.removing(removal, async (note, removed) => {
      // First, so that an outage leaves no session.
      await revoker.user(user.id, { reason, info });
      // Before the factors go, so that a failure cannot leave the old password without them.
      await write?.(removed);
      // Twice, for what a session made in between has added.
      for (let pass = 0; pass < 2; pass++) {
        await revoker.keysOf(user.id, { reason, info });
        await records.removeAll(user.id, '', note);
        await revoker.userUnrecorded(user.id);
      }
    });
  }

  /** Removes the second factors and their recovery codes. */
  factors(removal: Removal): Promise<void> {
    return this.removing(removal, async (note) => {
      for (const prefix of [factorKind(''), RECOVERY_KIND])
        await this.parts.records.removeAll(removal.user.id, prefix, note);
    });
  }

  /** Whether the store has a session or a record under this id. */
  async hasRemains(userId: string): Promise<boolean> {
    const { records, sessions } = this.parts;
    for (const list of [sessions.list, sessions.delegated])
      if ((await list.all(userId, () => true)).length > 0) return true;
    return (await records.prepare(false)) && (await records.list(userId, '')).length > 0;
  }

  /** For an account that is being deleted. */
  async forgetAddress(email: string): Promise<void> {
    const { records } = this.parts;
    if (await records.prepare(false))
      await records.take(MAIL_TICKET, digest(parseLogin(email).normal));
  }

  /**
   * Before an address is verified by a link alone. Whoever followed it may not be the one who made the
   * account, so the ways in that it has by now are noted, for `endDoubted`.
   */
  async doubt(owner: string): Promise<void> {
    const { records } = this.parts;
    if (!(await records.prepare(false))) return;
    const names = (await records.list(owner, ''))
      .filter(({ kind, expiresAt }) => expiresAt === NEVER && !this.parts.isMereFactor(kind))
      .map(({ kind, id }) => ({ kind, id }));
    if (names.length > 0)
      await records.insert({ kind: DOUBTED, id: owner, owner, data: { names } });
  }

  /** For one who has since shown both the account and the address to be theirs. */
  async trust(owner: string): Promise<void> {
    const { records } = this.parts;
    if (await records.prepare(false)) await records.take(DOUBTED, owner);
  }

  /** For a reset, which shuts out whoever made the account. */
  async endDoubted(removal: Removal): Promise<void> {
    const { records } = this.parts;
    const owner = removal.user.id;
    if (!(await records.prepare(false))) return;
    const doubted = await records.get<{ names: { kind: string; id: string }[] }>(DOUBTED, owner);
    if (!doubted) return;
    await this.removing(removal, async (note) => {
      for (const { kind, id } of doubted.data.names) {
        const taken =
          (await records.get(kind, id))?.owner === owner && (await records.take(kind, id));
        if (taken) note(taken);
      }
      await records.take(DOUBTED, owner);
    });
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
    await this.all({ user, reason: 'address_claimed', info }, async (removed) => {
      // A first password may have been set since the user was read.
      if (!hasPassword && !(await users.findWithHash(user.id))?.passwordHash) return;
      await users.setPasswordHash(user.id, '');
      removed.add('password');
      const event = { credential: 'password', subject: user.id, reason: 'address_claimed' };
      audit.record({ type: 'credential.removed', ...event }, info);
    });
    await users.update(user.id, { emailVerified: true });
    // A social sign-up that is under way still finds the address unproven until here.
    await this.parts.records.removeAll(user.id);
    audit.record({ type: 'email.verified', subject: user.id }, info);
    return { ...user, emailVerified: true, passwordHash: hasPassword ? '' : user.passwordHash };
  }

  /** Each removal is an event, and the owner is told of them, even if `work` is cut short. */
  private async removing(
    { user, reason, info }: Removal,
    work: (note: (entry: Entry<object>) => void, removed: Set<string>) => Promise<void>,
  ): Promise<void> {
    const { writes, audit, outbox } = this.parts;
    const removed = new Set<string>();
    const note = ({ kind }: Entry<object>): void => {
      const [factor, credential] = [factorName(kind), credentialName(kind)];
      const name = factor ?? credential;
      if (name === undefined) return;
      removed.add(name);
      const type = factor ? 'factor.removed' : 'credential.removed';
      audit.record({ type, subject: user.id, factor, credential, reason }, info);
    };
    try {
      await writes.keep(user.id, () => work(note, removed));
    } finally {
      if (removed.size > 0) outbox.tellOfRemoval(user, [...removed], info);
    }
  }
}
