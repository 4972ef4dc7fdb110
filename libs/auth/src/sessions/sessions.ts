import type { RequestInfo } from '../common/audit/audit-event.js';
import { NEVER } from '../common/clock.js';
import type { SessionSettings } from '../common/config/settings.js';
import { digest } from '../common/digest.js';
import { isSessionId } from '../common/principal.js';
import type { StoreMonitor } from '../common/store-monitor.js';
import { proofIn } from '../tokens/jwt/proof.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import { EVERYONE } from '../tokens/revocation/revocation.store.js';
import type { Revoker } from '../tokens/revocation/revoker.js';
import { sessionIdOf } from './refresh-token.js';
import { SessionList } from './session-list.js';
import {
  DELEGATION_CLAIM,
  type SessionGrant,
  type SessionRecord,
  type SessionStore,
} from './session.store.js';

export type NewSession = Pick<SessionRecord, 'userId' | 'kind' | 'grant' | 'accessExpiresAt'>;

export interface SessionParts {
  store: SessionStore;
  monitor: StoreMonitor;
  mirror: RevocationMirror;
  revoker: Revoker;
  settings: SessionSettings;
}

const isDelegated = ({ kind, grant }: SessionRecord): boolean =>
  kind === 'service' && DELEGATION_CLAIM in grant.claims;

/** Session records: their start, their age limits and the cap. */
export class Sessions {
  /** Of live sessions, but for OAuth grants. */
  readonly list: SessionList;
  /** Of live OAuth grants. */
  readonly delegated: SessionList;

  constructor(private readonly parts: SessionParts) {
    const listOf = (wantsGrants: boolean): SessionList =>
      new SessionList(
        parts.store,
        parts.monitor,
        (session) => isDelegated(session) === wantsGrants && this.isLive(session),
      );
    [this.list, this.delegated] = [listOf(false), listOf(true)];
  }

  now(): number {
    return this.parts.monitor.now();
  }

  /** How much longer a session may last, however often it is refreshed. */
  timeLeft(session?: SessionRecord): number {
    return this.parts.settings.maxAge - (session ? this.now() - session.createdAt : 0);
  }

  private async save(session: SessionRecord): Promise<void> {
    const { revoker, mirror, monitor, store } = this.parts;
    revoker.sessionBegins(session.userId, session.id);
    // It must outlive the end of everyone's sessions, even within that millisecond.
    const createdAt = mirror.table.nextCutoff(EVERYONE, session.createdAt);
    await monitor.call(() => store.createSession({ ...session, createdAt }));
  }

  async find(id: unknown): Promise<SessionRecord | undefined> {
    return isSessionId(id)
      ? this.parts.monitor.call(() => this.parts.store.findSession(id))
      : undefined;
  }

  /** Undefined unless it is this user's, and has neither ended nor expired. */
  async findLive(id: unknown, userId: string): Promise<SessionRecord | undefined> {
    const session = await this.find(id);
    return session?.userId === userId && this.isLive(session) ? session : undefined;
  }

  /** For a token that is never refreshed. Its record stays for `keptFor` after it expires. */
  saveService(
    { userId, sessionId: id, grant }: { userId: string; sessionId: string; grant: SessionGrant },
    { token, expiresAt }: { token: string; expiresAt: number },
    operator: string,
    keptFor = 0,
  ): Promise<void> {
    const now = this.now();
    const times = { createdAt: now, refreshedAt: now, expiresAt };
    const keepUntil = Math.min(expiresAt + keptFor, NEVER);
    const about = { id, userId, grant, operator, tokenDigest: digest(token) };
    return this.save({
      ...about,
      ...times,
      kind: 'service',
      accessExpiresAt: expiresAt,
      keepUntil,
    });
  }

  async start(refreshToken: string, fields: NewSession, info?: RequestInfo): Promise<void> {
    const [latest] = await this.capped(fields.userId);
    const createdAt = this.now();
    const renewal = this.renewal(createdAt, fields.accessExpiresAt);
    const session = {
      ...fields,
      id: sessionIdOf(refreshToken),
      tokenDigest: digest(refreshToken),
      createdAt,
      ...renewal,
      // Under a cap it must rank above the sessions before it, even within one millisecond.
      refreshedAt: Math.max(renewal.refreshedAt, (latest?.refreshedAt ?? 0) + 1),
      ip: info?.ip,
      userAgent: info?.userAgent,
    };
    await this.save(session);
    await this.enforceCap(session.userId, info);
  }

  /**
   * Changes a session without rotating it, and makes sure that its revocation will outlast an access
   * token which expires then. False if the session has moved on.
   */
  amend(
    session: SessionRecord,
    accessExpiresAt: number,
    changes: Partial<Pick<SessionRecord, 'resentUntil' | 'grant'>>,
  ): Promise<boolean> {
    // These writes can overwrite each other, so each covers the tokens being made at that moment.
    const covered = Math.max(session.accessExpiresAt, accessExpiresAt + this.parts.settings.grace);
    const next = {
      ...session,
      ...changes,
      accessExpiresAt: covered,
      keepUntil: Math.max(session.keepUntil, covered),
    };
    return this.parts.monitor.call(() => this.parts.store.rotateSession(session.tokenDigest, next));
  }

  renewal(
    createdAt: number,
    accessExpiresAt: number,
  ): Pick<SessionRecord, 'refreshedAt' | 'expiresAt' | 'accessExpiresAt' | 'keepUntil'> {
    const refreshedAt = this.now();
    const expiresAt = Math.min(
      refreshedAt + this.parts.settings.idleLifetime,
      createdAt + this.parts.settings.maxAge,
    );
    return {
      refreshedAt,
      expiresAt,
      accessExpiresAt,
      keepUntil: Math.max(expiresAt, accessExpiresAt),
    };
  }

  isLive(session: SessionRecord): boolean {
    return (
      this.now() < session.expiresAt &&
      ((session.kind === 'service' && !isDelegated(session)) || this.timeLeft(session) > 0) &&
      !this.parts.mirror.hasEnded(session) &&
      !this.hasLostActor(session)
    );
  }

  private hasLostActor({ grant }: SessionRecord): boolean {
    const actorSession = proofIn(grant.claims)?.actorSession;
    return actorSession !== undefined && this.parts.revoker.hasEnded(actorSession);
  }

  /** The sessions that count toward the cap; none if there is no cap. */
  private async capped(userId: string): Promise<SessionRecord[]> {
    if (this.parts.settings.maxPerUser === undefined) return [];
    return (await this.list.all(userId, (session) => session)).filter(
      ({ kind }) => kind !== 'service',
    );
  }

  /** Logins that race all rank the sessions alike, so they never end each other's and leave none. */
  private async enforceCap(userId: string, info?: RequestInfo): Promise<void> {
    for (const { id } of (await this.capped(userId)).slice(this.parts.settings.maxPerUser))
      await this.parts.revoker.session(id, { reason: 'session_cap', subject: userId, info });
  }
}
