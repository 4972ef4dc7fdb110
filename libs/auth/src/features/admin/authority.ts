import type { Kit } from '../kit/contracts.js';
import { grantOf, type KnownUser, type Rights, toUserId, type VerifiedToken } from '../kit/data.js';
import { AuthError, quote } from '../kit/helpers.js';

/** A caller whom both the token and the directory show to be an administrator. */
export interface Admin extends Rights {
  readonly id: string;
  readonly tenant: string | undefined;
}

/** Who may administer whom. */
export class Authority {
  constructor(
    private readonly parts: Pick<Kit, 'users' | 'access'>,
    private readonly role: string,
    /** The role, and those that inherit it. */
    private readonly adminRoles: ReadonlySet<string>,
  ) {}

  /** A token that the built-in accounts know nothing of, such as a minted one, may look and no more. */
  async adminOf({ principal }: VerifiedToken, purpose: 'read' | 'write'): Promise<Admin> {
    const { users, access } = this.parts;
    const { id, tenant, sessionId } = principal;
    const user = await users.findById(id);
    const isOnlyLooking = !user && !users.isAppsOwn && purpose === 'read';
    const now = isOnlyLooking ? principal : user && !user.disabled && grantOf(user);
    const rights = now && access.shared(now, principal);
    const isSameTenant = now && (tenant === undefined || (now.tenant ?? tenant) === tenant);
    if (rights && isSameTenant && rights.roles.some((role) => this.adminRoles.has(role)))
      return { ...rights, id, tenant: now.tenant ?? tenant };
    throw new AuthError('forbidden', {
      message: 'The user directory does not have you as an administrator.',
      reason: 'not_admin_in_directory',
      subject: id,
      sessionId,
    });
  }

  /** An administrator who has a tenant sees the users of that tenant alone. */
  sees({ tenant }: Admin, user: KnownUser): boolean {
    return tenant === undefined || user.tenant === tenant;
  }

  async find(admin: Admin, id: string): Promise<KnownUser> {
    const user = toUserId(id) === undefined ? undefined : await this.parts.users.findById(id);
    if (user && this.sees(admin, user)) return user;
    throw new AuthError('not_found', { message: 'There is no such user.', subject: admin.id });
  }

  /** A role that inherits the administrators' is above them: only its holders give it, or touch one who has it. */
  checkRank(admin: Admin, roles: readonly string[]): void {
    const senior = roles.filter((role) => role !== this.role && this.adminRoles.has(role));
    const [above] = this.parts.access.lacked({ roles: senior, permissions: [] }, admin);
    if (above !== undefined)
      throw new AuthError('forbidden', {
        message: `This takes the role ${quote(above)}.`,
        reason: 'outranked',
        subject: admin.id,
      });
  }
}
