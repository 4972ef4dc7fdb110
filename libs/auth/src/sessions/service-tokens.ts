import { hash } from 'node:crypto';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { tokenDigest } from '../common/audit/refusal-recorder.js';
import { invalidRequest } from '../common/auth-error.js';
import { DAY, isoTime, NEVER, SECOND } from '../common/clock.js';
import { type Duration, parseDuration } from '../common/config/duration.js';
import { digest, randomText, sameDigest, shortDigest } from '../common/digest.js';
import type { IdInput } from '../common/principal.js';
import { checkedGrant, checkedId, type Grant, type GrantInput } from './grant.js';
import type { SessionRecord } from './session.store.js';
import type { Sessions } from './sessions.js';
import type { TokenSigner } from './token-signer.js';

export interface MintRequest extends Omit<Grant, 'id'> {
  subject: string | number;
  /** Seconds, a duration such as `'90d'`, or `'never'`. */
  expiresIn: Duration;
  /** Who asked for the token, for the audit trail. */
  operator: string;
}

/** A `MintRequest`, with ids and roles in any form that a database gives. */
export type MintInput = Omit<GrantInput, 'id'> &
  Pick<MintRequest, 'expiresIn' | 'operator'> & { subject: IdInput };

export interface MintedToken {
  accessToken: string;
  sessionId: string;
}

/** An expired token's record stays this long, so that a job which still uses it raises an alert. */
const KEEP_AFTER_EXPIRY = 35 * DAY;

/** Long-lived tokens for integrations: recorded, revocable, never refreshed. */
export class ServiceTokens {
  constructor(
    private readonly sessions: Sessions,
    private readonly signer: TokenSigner,
    private readonly audit: AuditService,
  ) {}

  async mint(request: MintInput, info?: RequestInfo): Promise<MintedToken> {
    const lifetime = request.expiresIn === 'never' ? Infinity : parseDuration(request.expiresIn);
    if (lifetime === undefined || lifetime < SECOND)
      throw invalidRequest(
        'expiresIn must be a duration of a second or more, such as 90d, or "never".',
      );
    const operator = checkedId(request.operator, 'The operator');
    const userId = checkedId(request.subject, 'The subject');
    const [sessionId, grant] = [shortDigest(randomText(16)), checkedGrant(request, userId)];
    const content = { userId, sessionId, grant };
    const { token, expiresAt } = this.signer.accessToken(content, 'service', lifetime);
    await this.sessions.saveService(content, { token, expiresAt }, operator, KEEP_AFTER_EXPIRY);
    this.audit.record(
      {
        type: 'token.minted',
        subject: userId,
        sessionId,
        operator,
        roles: grant.roles.join(' '),
        expires: expiresAt === NEVER ? 'never' : isoTime(expiresAt),
        payloadHash: hash('sha256', Buffer.from(token.split('.')[1] ?? '', 'base64url'), 'hex'),
        tokenDigest: tokenDigest(token),
      },
      info,
    );
    return { accessToken: token, sessionId };
  }

  /** The record of exactly this token. It needs no key, so it works after the key is lost. */
  async recordOf(token: string, claimedSessionId: unknown): Promise<SessionRecord | undefined> {
    const session = await this.sessions.find(claimedSessionId);
    return session && sameDigest(digest(token), session.tokenDigest) ? session : undefined;
  }
}
