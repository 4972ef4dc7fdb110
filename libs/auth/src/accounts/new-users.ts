import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { type Clock, SECOND } from '../common/clock.js';
import { keepTrying, undoing } from '../common/undo.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { Revoker } from '../tokens/revocation/revoker.js';
import type { SecurityWrites } from '../tokens/revocation/security-writes.js';
import type { AddressBook } from './address-book.js';
import type { SignInGate } from './login/gate.js';
import type { Voiding } from './login/voiding.js';
import type { DirectoryClient } from './users/directory-client.js';
import type { Login } from './users/logins.js';
import type { KnownUser } from './users/read-user.js';

export interface Newcomer {
  passwordHash: string;
  roles: string[];
  emailVerified: boolean;
  /** The social provider, for the audit event. */
  provider?: string;
}

/** The one step that makes a user, whichever way they sign up. */
export class NewUsers {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      addresses: AddressBook;
      voiding: Voiding;
      gate: SignInGate;
      revoker: Revoker;
      writes: SecurityWrites;
      mirror: RevocationMirror;
      clock: Clock;
      /** The app has tokens of its own, of which the store knows nothing. */
      signsOwnTokens: boolean;
      audit: AuditService;
    },
  ) {}

  /** Undefined if the address is taken. */
  async add(
    login: Login,
    { passwordHash, roles, emailVerified, provider }: Newcomer,
    info: RequestInfo | undefined,
  ): Promise<KnownUser | undefined> {
    const { users, addresses, audit } = this.parts;
    const made = await addresses.take(login, undefined, (email) =>
      users.create({ email, passwordHash, roles, emailVerified }),
    );
    if (!made) return undefined;
    const user = users.isAppsOwn ? await this.startAfresh(made, info) : made;
    const subject = user.id;
    audit.record({ type: 'account.created', subject, roles: roles.join(' '), provider }, info);
    return user;
  }

  /** A database may give the id of a user whom the app deleted by itself. If this fails, the new row goes again. */
  private startAfresh(user: KnownUser, info: RequestInfo | undefined): Promise<KnownUser> {
    const { users, writes, mirror } = this.parts;
    const { id } = user;
    const disinherit = (): Promise<void> => this.disinherit(id, info);
    return undoing(async (onFailure) => {
      onFailure(() =>
        users.delete(id).catch(() => keepTrying(disinherit, () => mirror.isFollowing)),
      );
      await disinherit();
      if (!user.isHeld) return user;
      await writes.release(id, info);
      return (await users.findById(id)) ?? user;
    });
  }

  private async disinherit(id: string, info: RequestInfo | undefined): Promise<void> {
    const { voiding, gate, revoker, clock, signsOwnTokens } = this.parts;
    if (await voiding.hasRemains(id)) {
      await voiding.all({ user: { id }, reason: 'id_reused', info });
      await gate.clearGuesses(id);
    } else if (signsOwnTokens) {
      // Tokens count in seconds, and the app is about to sign one for the new user.
      await revoker.names([id], Math.floor(clock.now() / SECOND) * SECOND - 1);
    }
  }
}
