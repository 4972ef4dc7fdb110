import { blamingApp } from '../../common/app-fault.js';
import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { AuditService } from '../../common/audit/audit.service.js';
import { AuthError, unavailable } from '../../common/auth-error.js';
import { isoTime } from '../../common/clock.js';
import type { Settings } from '../../common/config/settings.js';
import { randomText, shortDigest } from '../../common/digest.js';
import type { SessionGrant } from '../../sessions/session.store.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { SignedToken, TokenSigner } from '../../sessions/token-signer.js';
import { type Proof, PROOF_CLAIM } from '../../tokens/jwt/proof.js';
import type { Revoker } from '../../tokens/revocation/revoker.js';
import type { DirectoryClient } from '../users/directory-client.js';
import { grantOf, keepsRights, type KnownUser } from '../users/read-user.js';

const MAX_ATTEMPTS = 3;

/**
 * One access token in a user's name, and no refresh token. Its record is of the kind `service`,
 * which no release refreshes or counts toward the session cap.
 */
export class Impersonations {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      sessions: Sessions;
      signer: TokenSigner;
      revoker: Revoker;
      audit: AuditService;
      settings: Settings;
    },
  ) {}

  async start(
    { id: actor, sessionId: actorSession }: { id: string; sessionId: string },
    user: KnownUser,
    lifetime: number,
    info: RequestInfo,
  ): Promise<SignedToken & { sessionId: string }> {
    const { users, sessions, revoker, audit } = this.parts;
    const { id: userId, ...own } = grantOf(user);
    const proof: Proof = { amr: [], at: 0, actor, actorSession };
    // RFC 8693 4.1.
    const claims = { ...own.claims, act: { sub: actor }, [PROOF_CLAIM]: proof };
    const [grant, sessionId] = [{ ...own, claims }, shortDigest(randomText(16))];
    const holder = { userId, sessionId, grant };
    const signed = await this.sign(actorSession, holder, lifetime);
    await sessions.saveService(holder, signed, actor);

    // A demotion or a disabling that landed before the session existed found none to end.
    const again = await users.findById(userId);
    if (!again || !keepsRights(user, again)) {
      const [reason, message] = ['user_changed', 'This user has just been changed. Try again.'];
      await revoker.session(sessionId, { reason, subject: userId, info });
      throw new AuthError('forbidden', { reason, message, subject: actor });
    }
    const expires = isoTime(signed.expiresAt);
    audit.record(
      { type: 'impersonation.started', subject: userId, sessionId, actor, expires },
      info,
    );
    return { ...signed, sessionId };
  }

  /**
   * The end of the actor's session must stay in the log for as long as the token lasts. So that
   * session is made to cover it, and it lasts no longer than what a racing refresh would cover.
   */
  private async sign(
    actorSession: string,
    holder: { userId: string; sessionId: string; grant: SessionGrant },
    longest: number,
  ): Promise<SignedToken> {
    const { sessions, signer, settings } = this.parts;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const session = await sessions.find(actorSession);
      if (!session || !sessions.isLive(session))
        throw new AuthError('token_revoked', { sessionId: actorSession });
      const left = Math.min(session.expiresAt - sessions.now(), sessions.timeLeft(session));
      const lifetime = Math.min(longest, settings.tokens.lifetime, left);
      const signed = await blamingApp(
        holder.userId,
        new Promise<SignedToken>((resolve) =>
          resolve(signer.accessToken(holder, 'impersonation', lifetime)),
        ),
      );
      if (await sessions.amend(session, signed.expiresAt, {})) return signed;
    }
    throw unavailable('refresh_contended', "the administrator's session kept changing");
  }
}
