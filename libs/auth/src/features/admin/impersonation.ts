import type { Kit } from '../kit/contracts.js';
import {
  grantOf,
  type KnownUser,
  type RequestInfo,
  scopesIn,
  type SignedToken,
  type VerifiedToken,
} from '../kit/data.js';
import { AuthError, quote } from '../kit/helpers.js';
import type { Admin } from './authority.js';

/** Whom an administrator may act as: nobody who can do more than they can. */
export class Impersonation {
  constructor(
    private readonly kit: Pick<Kit, 'app' | 'logins' | 'access'>,
    private readonly lifetime: number,
  ) {}

  async start(
    caller: VerifiedToken,
    admin: Admin,
    user: KnownUser,
    info: RequestInfo,
  ): Promise<SignedToken & { sessionId: string }> {
    const { sessionId } = caller.principal;
    const refuse = (reason: string, message: string): AuthError =>
      new AuthError('forbidden', { reason, message, subject: admin.id });
    if (sessionId === undefined || caller.minted)
      throw refuse('no_session', 'Only an administrator who has signed in can act as a user.');
    if (user.id === admin.id || user.disabled)
      throw refuse('not_impersonable', 'You cannot act as yourself, or as a disabled user.');
    const [lacked] = this.lacked(caller, admin, user);
    if (lacked !== undefined)
      throw refuse(
        'wider_rights',
        `This user has ${quote(lacked)}, which you neither hold nor inherit.`,
      );
    return this.kit.logins.impersonate({ id: admin.id, sessionId }, user, this.lifetime, info);
  }

  /** Default roles are no gain, since every new account has them. */
  private lacked(caller: VerifiedToken, admin: Admin, user: KnownUser): string[] {
    const { app, access } = this.kit;
    const grant = grantOf(user);
    return [
      ...access.lacked(grant, { ...admin, roles: [...admin.roles, ...app.defaultRoles] }),
      ...scopesIn(grant.claims).filter((scope) => !caller.principal.scopes.includes(scope)),
    ];
  }
}
