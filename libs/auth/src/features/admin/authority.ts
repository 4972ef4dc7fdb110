import { grantOf } from '../../accounts/users/directory-client.js';
import type { KnownUser } from '../../accounts/users/read-user.js';
import { AuthError } from '../../common/auth-error.js';
import { toUserId } from '../../common/principal.js';
import { quote } from '../../common/values.js';
import { heldOf, type Rights, sharedRights } from '../../guards/rules/rights.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { FeatureKit } from '../kit/feature-kit.js';

/** A caller whom both the token and the directory show to be an administrator. */
export interface Admin extends Rights {
  readonly id: string;
  readonly tenant: string | undefined;
}

/** Who may administer whom. */
export class Authority {
  constructor(
    private readonly parts: Pick<FeatureKit, 'users' | 'roles'>,
    private readonly role: string,
    /** The role, and those that inherit it. */
    private readonly adminRoles: ReadonlySet<string>,
  ) {}

  /** A token that the built-in accounts know nothing of, such as a minted one, may look and no more. */
  async adminOf({ principal }: VerifiedToken, purpose: 'read' | 'write'): Promise<Admin> {
    const { users, roles } = this.parts;
    const { id, tenant, sessionId } = principal;
    const user = await users.findById(id);
    const isOnlyLooking = !user && !users.isAppsOwn && purpose === 'read';
    const now = isOnlyLooking ? principal : user && !user.disabled && grantOf(user);
    const rights = now && sharedRights(now, principal, roles);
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
    const held = heldOf({ roles: senior, permissions: [] }, admin, this.parts.roles).roles;
    const above = senior.find((role) => !held.includes(role));
    if (above !== undefined)
      throw new AuthError('forbidden', {
        message: `This takes the role ${quote(above)}.`,
        reason: 'outranked',
        subject: admin.id,
      });
  }
}
