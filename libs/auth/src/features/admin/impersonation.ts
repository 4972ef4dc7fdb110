import { grantOf } from '../../accounts/users/directory-client.js';
import type { KnownUser } from '../../accounts/users/read-user.js';
import { blamingApp } from '../../common/app-fault.js';
import type { RequestInfo } from '../../common/audit/audit-event.js';
import { AuthError, unavailable } from '../../common/auth-error.js';
import { isoTime } from '../../common/clock.js';
import { digest, randomText, shortDigest } from '../../common/digest.js';
import { quote } from '../../common/values.js';
import { lackedOf } from '../../guards/rules/rights.js';
import { checkedNames } from '../../sessions/grant.js';
import type { SessionGrant } from '../../sessions/session.store.js';
import type { SignedToken } from '../../sessions/token-signer.js';
import { mapPrincipal } from '../../tokens/jwt/claim-mapping.js';
import { type Proof, PROOF_CLAIM } from '../../tokens/jwt/proof.js';
import { SESSION_MAPPING } from '../../tokens/token-reader.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { FeatureKit } from '../kit/feature-kit.js';
import type { Admin } from './authority.js';

export type ImpersonationParts = Pick<
  FeatureKit,
  'users' | 'roles' | 'sessions' | 'signer' | 'revoker' | 'audit' | 'settings' | 'accountOptions'
>;

const MAX_ATTEMPTS = 3;

/**
 * One access token in a user's name, and no refresh token. Its record is of the kind `service`,
 * which no release refreshes or counts toward the session cap.
 */
export class Impersonation {
  constructor(
    private readonly parts: ImpersonationParts,
    private readonly lifetime: number,
  ) {}

  async start(
    caller: VerifiedToken,
    admin: Admin,
    user: KnownUser,
    info: RequestInfo,
  ): Promise<SignedToken & { sessionId: string }> {
    const { users, sessions, revoker, audit } = this.parts;
    const actorSession = caller.principal.sessionId;
    const refuse = (reason: string, message: string): AuthError =>
      new AuthError('forbidden', { reason, message, subject: admin.id });
    if (actorSession === undefined || caller.minted)
      throw refuse('no_session', 'Only an administrator who has signed in can act as a user.');
    if (user.id === admin.id || user.disabled)
      throw refuse('not_impersonable', 'You cannot act as yourself, or as a disabled user.');
    const { id: userId, ...own } = grantOf(user);
    const [lacked] = this.lacked(caller, admin, own);
    if (lacked !== undefined)
      throw refuse(
        'wider_rights',
        `This user has ${quote(lacked)}, which you neither hold nor inherit.`,
      );

    const proof: Proof = { amr: [], at: 0, actor: admin.id, actorSession };
    // RFC 8693 4.1.
    const claims = { ...own.claims, act: { sub: admin.id }, [PROOF_CLAIM]: proof };
    const [grant, sessionId] = [{ ...own, claims }, shortDigest(randomText(16))];
    const signed = await this.sign(actorSession, userId, sessionId, grant);
    const [now, { expiresAt }] = [sessions.now(), signed];
    await sessions.save({
      id: sessionId,
      userId,
      kind: 'service',
      tokenDigest: digest(signed.token),
      createdAt: now,
      refreshedAt: now,
      expiresAt,
      accessExpiresAt: expiresAt,
      keepUntil: expiresAt,
      grant,
      operator: admin.id,
    });

    // A demotion or a disabling that landed before the session existed found none to end.
    const again = await users.findById(userId);
    if (!again || again.disabled || rightsOf(again) !== rightsOf(user)) {
      await revoker.session(sessionId, { reason: 'user_changed', subject: userId, info });
      throw refuse('user_changed', 'This user has just been changed. Try again.');
    }
    const expires = isoTime(expiresAt);
    audit.record(
      { type: 'impersonation.started', subject: userId, sessionId, actor: admin.id, expires },
      info,
    );
    return { ...signed, sessionId };
  }

  /** Default roles are no gain, since every new account has them. */
  private lacked(caller: VerifiedToken, admin: Admin, grant: SessionGrant): string[] {
    const { roles, accountOptions } = this.parts;
    const common = checkedNames(accountOptions.defaultRoles, 'Roles');
    const { scopes } = mapPrincipal({ ...grant.claims, sub: admin.id }, SESSION_MAPPING);
    return [
      ...lackedOf(grant, { ...admin, roles: [...admin.roles, ...common] }, roles),
      ...scopes.filter((scope) => !caller.principal.scopes.includes(scope)),
    ];
  }

  /**
   * The end of the administrator's session must stay in the log for as long as the token lasts. So
   * that session is made to cover it, and it lasts no longer than what a racing refresh would cover.
   */
  private async sign(
    actorSession: string,
    userId: string,
    sessionId: string,
    grant: SessionGrant,
  ): Promise<SignedToken> {
    const { sessions, signer, settings } = this.parts;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const session = await sessions.find(actorSession);
      if (!session || !sessions.isLive(session))
        throw new AuthError('token_revoked', { sessionId: actorSession });
      const left = Math.min(session.expiresAt - sessions.now(), sessions.timeLeft(session));
      const lifetime = Math.min(this.lifetime, settings.tokens.lifetime, left);
      const signed = await blamingApp(
        userId,
        new Promise<SignedToken>((resolve) =>
          resolve(signer.accessToken({ userId, sessionId, grant }, 'impersonation', lifetime)),
        ),
      );
      if (await sessions.amend(session, signed.expiresAt, {})) return signed;
    }
    throw unavailable('refresh_contended', "the administrator's session kept changing");
  }
}

function rightsOf(user: KnownUser): string {
  const { roles, permissions, tenant } = grantOf(user);
  return JSON.stringify([roles.toSorted(), permissions.toSorted(), tenant]);
}
