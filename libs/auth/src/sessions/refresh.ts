import { networkOf } from '../common/addresses.js';
import { blamingApp } from '../common/app-fault.js';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import type { RefusalRecorder } from '../common/audit/refusal-recorder.js';
import { AuthError, unavailable } from '../common/auth-error.js';
import { digest, randomText } from '../common/digest.js';
import type { StoreMonitor } from '../common/store-monitor.js';
import type { Throttle } from '../common/throttling/throttle.js';
import { proofIn } from '../tokens/jwt/proof.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { Revoker } from '../tokens/revocation/revoker.js';
import { LANDING_TIME, lineageAfter, type Presentation, standingOf } from './lineage.js';
import { hasFormat, LOGIN_PREFIX, sessionIdOf, successorOf } from './refresh-token.js';
import type { RefreshStore } from './refresh.store.js';
import { Rollbacks } from './rollbacks.js';
import type { IssuedTokens } from './session-tokens.js';
import type { SessionGrant, SessionRecord, SessionStore } from './session.store.js';
import type { Sessions } from './sessions.js';
import type { AccessTokens, TokenDrafts } from './token-drafts.js';

export interface RefreshParts {
  store: SessionStore & RefreshStore;
  monitor: StoreMonitor;
  mirror: RevocationMirror;
  sessions: Sessions;
  revoker: Revoker;
  drafts: TokenDrafts;
  /** The user's rights as they now are, or nothing for one who may have no session. */
  currentGrant: (session: SessionRecord, account?: object) => Promise<SessionGrant | undefined>;
  throttle: Throttle;
  audit: AuditService;
  refusals: RefusalRecorder;
  /** Whether the user may have no session but through the sign-in gate. */
  needsGate: (userId: string) => Promise<boolean>;
  /** `AUTH_REFRESH_GRACE`. */
  grace: number;
}

/** What differs between the refresh of a login and that of an OAuth grant. */
export interface Exchange<Tokens> {
  prefix: string;
  unseen?: boolean;
  /** Throws to refuse, before anything is spent or ended. */
  check?: (session: SessionRecord) => void;
  /** Undefined for a user who may have no session. */
  draft: (
    session: SessionRecord,
    account?: object,
  ) => Promise<{ tokens: Tokens; expiresAt: number } | undefined>;
}

interface Attempt {
  token: string;
  unseen: boolean;
  arrivedAt: number;
  info: RequestInfo | undefined;
}

interface Judged {
  session: SessionRecord;
  presentation: Presentation;
  /** The token was just rotated, and gets what that rotation gave. */
  isRepeat: boolean;
}

const MAX_WRITES = 4;

/** An OAuth client must not use up the refreshes of its user's logins. */
const payerOf = ({ id, userId, kind }: SessionRecord): string => (kind === 'service' ? id : userId);

/** A refresh, with rotation and reuse detection (RFC 9700 4.14.2). Whatever can fail comes before the write. */
export class Refresh {
  private readonly rollbacks: Rollbacks;

  constructor(private readonly parts: RefreshParts) {
    this.rollbacks = new Rollbacks(parts.mirror);
  }

  /** `unseen`: for a guard, whose answer may be dropped or arrive late. */
  run(token: unknown, info?: RequestInfo, unseen = false): Promise<IssuedTokens> {
    const draft: Exchange<AccessTokens>['draft'] = (session, account) =>
      this.draftLogin(session, account, info);
    return this.exchange(token, info, { prefix: LOGIN_PREFIX, unseen, draft });
  }

  exchange<Tokens>(
    token: unknown,
    info: RequestInfo | undefined,
    { prefix, unseen = false, check, draft: draftFor }: Exchange<Tokens>,
  ): Promise<Tokens & { refreshToken: string }> {
    const { sessions, throttle, audit, refusals } = this.parts;
    const arrivedAt = sessions.now();
    return refusals.recording('refresh', info, async () => {
      if (!hasFormat(token, prefix)) {
        await throttle.spend('refreshPerAddress', networkOf(info?.ip));
        const reason = token === undefined ? 'missing' : 'malformed';
        throw new AuthError('refresh_invalid', { reason });
      }
      const attempt = { token, unseen, arrivedAt, info };
      const found = await this.find(attempt);
      if (found.session) check?.(found.session);
      let judged = await this.judge(found.session, attempt);
      const { session } = judged;
      const { id: sessionId, userId } = session;
      if (judged.isRepeat) await throttle.spend('refreshPerAccount', payerOf(session));

      const draft =
        (await draftFor(session, found.account)) ??
        (await this.end(session, 'user_inactive', info));

      for (let writes = 0; writes < MAX_WRITES; writes++) {
        const refreshToken = judged.isRepeat
          ? await this.repeat(judged, token, draft.expiresAt)
          : await this.rotate(judged, attempt, draft.expiresAt);
        if (refreshToken !== undefined) {
          const reason = judged.isRepeat ? 'within_grace' : undefined;
          audit.record({ type: 'token.refreshed', subject: userId, sessionId, reason }, info);
          return { ...draft.tokens, refreshToken };
        }
        // Another rotation or a revocation came first.
        judged = await this.judge(await sessions.find(sessionId), attempt);
      }
      throw unavailable(
        'refresh_contended',
        'the session changed during this refresh; a retry will settle it',
      );
    });
  }

  private async draftLogin(
    session: SessionRecord,
    account: object | undefined,
    info: RequestInfo | undefined,
  ): ReturnType<Exchange<AccessTokens>['draft']> {
    const { currentGrant, needsGate, drafts } = this.parts;
    const { id: sessionId, userId } = session;
    const grant = await currentGrant(session, account);
    if (!grant) return undefined;
    const proof = proofIn(session.grant.claims);
    if (!proof && (await needsGate(userId))) await this.end(session, 'second_factor_skipped', info);
    return blamingApp(userId, drafts.make({ userId, sessionId, grant }, proof, session));
  }

  /** Counts against the address and reads the session, in one round trip where the store can. */
  private async find({
    token,
    info,
  }: Attempt): Promise<{ session?: SessionRecord; account?: object }> {
    const { store, sessions, throttle } = this.parts;
    const [id, address] = [sessionIdOf(token), networkOf(info?.ip)];
    const both = store.countAndFindSession?.bind(store);
    if (both)
      return throttle.spendWith('refreshPerAddress', address, (step, now) => both(step, now, id));
    await throttle.spend('refreshPerAddress', address);
    return { session: await sessions.find(id) };
  }

  /** Ends the session if the token is an old one. */
  private async judge(session: SessionRecord | undefined, attempt: Attempt): Promise<Judged> {
    const { mirror, monitor, sessions, revoker, audit, grace } = this.parts;
    const { token, unseen, arrivedAt, info } = attempt;
    if (!session) throw new AuthError('refresh_invalid', { reason: 'session_unknown' });
    const who = { subject: session.userId, sessionId: session.id };
    if (mirror.hasEnded(session)) return this.end(session, 'session_ended', info);
    if (!sessions.isLive(session))
      throw new AuthError('refresh_invalid', { reason: 'session_expired', ...who });

    // The grace stands still during an outage, when a client that lost its answer cannot retry.
    const inGrace = grace > 0 && monitor.uptimeBetween(session.refreshedAt, arrivedAt) <= grace;
    const presentation = { digest: digest(token), unseen, now: arrivedAt, inGrace };
    const standing = standingOf(session, presentation);
    if (standing !== 'reuse') return { session, presentation, isRepeat: standing === 'repeat' };

    if (await this.rollbacks.explain(session, presentation.digest))
      return this.end(session, 'store_rolled_back', info);
    await revoker.session(session.id, { reason: 'refresh_reused', subject: who.subject, info });
    audit.record({ type: 'refresh.reused', outcome: 'failure', ...who }, info);
    throw new AuthError('refresh_reused', who);
  }

  private async rotate(
    { session, presentation }: Judged,
    { token, info }: Attempt,
    accessExpiresAt: number,
  ): Promise<string | undefined> {
    const { sessions, grace } = this.parts;
    const salt = randomText(32);
    const successor = successorOf(token, salt);
    // Racers inside the grace get access tokens too, and mostly write nothing.
    const covered = Math.max(session.accessExpiresAt, accessExpiresAt + grace);
    const next: SessionRecord = {
      ...session,
      tokenDigest: digest(successor),
      parentDigest: presentation.digest,
      ancestors: Rollbacks.ancestorsAfter(session),
      salt,
      ...lineageAfter(session, presentation, grace),
      ...sessions.renewal(session.createdAt, covered),
      ip: info?.ip ?? session.ip,
      userAgent: info?.userAgent ?? session.userAgent,
    };
    if (!(await this.swap(session.tokenDigest, next))) return undefined;
    this.rollbacks.rotated(next);
    return successor;
  }

  /** Counts against the user and writes, in one round trip where the store can. */
  private async swap(expectedDigest: string, next: SessionRecord): Promise<boolean> {
    const { store, monitor, throttle } = this.parts;
    const both = store.countAndRotateSession?.bind(store);
    if (!both) {
      await throttle.spend('refreshPerAccount', payerOf(next));
      return monitor.call(() => store.rotateSession(expectedDigest, next));
    }
    const { rotated } = await throttle.spendWith('refreshPerAccount', payerOf(next), (step, now) =>
      both(step, now, expectedDigest, next),
    );
    return rotated;
  }

  /** The record has to know that a guard sent the token again, and to outlast the new access token. */
  private async repeat(
    { session, presentation: { unseen, now } }: Judged,
    token: string,
    accessExpiresAt: number,
  ): Promise<string | undefined> {
    const resentUntil = session.resentUntil ?? (unseen ? now + LANDING_TIME : undefined);
    const isKnown =
      resentUntil === session.resentUntil && accessExpiresAt <= session.accessExpiresAt;
    return isKnown || (await this.parts.sessions.amend(session, accessExpiresAt, { resentUntil }))
      ? successorOf(token, session.salt as string)
      : undefined;
  }

  private async end(
    { id, userId }: SessionRecord,
    reason: string,
    info: RequestInfo | undefined,
  ): Promise<never> {
    await this.parts.revoker.session(id, { reason, subject: userId, info });
    throw new AuthError('refresh_invalid', { reason, subject: userId, sessionId: id });
  }
}
