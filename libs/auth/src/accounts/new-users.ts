import type { RequestInfo } from '../audit/audit-event.js';
import type { AuditService } from '../audit/audit.service.js';
import type { Records } from '../records/records.js';
import type { DirectoryClient } from '../users/directory-client.js';
import type { Login } from '../users/logins.js';
import type { KnownUser } from '../users/read-user.js';
import type { AddressBook } from './address-book.js';

interface Newcomer {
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
      records: Records;
      audit: AuditService;
    },
  ) {}

  /** Undefined if the address is taken. */
  async add(
    login: Login,
    { passwordHash, roles, emailVerified, provider }: Newcomer,
    info: RequestInfo | undefined,
  ): Promise<KnownUser | undefined> {
    const { users, addresses, records, audit } = this.parts;
    const user = await addresses.take(login, undefined, (email) =>
      users.create({ email, passwordHash, roles, emailVerified }),
    );
    if (!user) return undefined;
    // A database may give the id of a user whom the app deleted by itself.
    if (users.isAppsOwn) await records.removeAll(user.id);
    const subject = user.id;
    audit.record({ type: 'account.created', subject, roles: roles.join(' '), provider }, info);
    return user;
  }
}
