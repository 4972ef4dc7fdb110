import type { RequestInfo } from '../common/audit/audit-event.js';
import { AuthError } from '../common/auth-error.js';
import { HOUR } from '../common/clock.js';
import type { Revoker } from '../tokens/revocation/revoker.js';
import { GRANT_PREFIX, hasFormat, newRefreshToken, sessionIdOf } from './refresh-token.js';
import type { Refresh } from './refresh.js';
import { DELEGATION_CLAIM, type SessionRecord } from './session.store.js';
import type { Sessions } from './sessions.js';

const MAX_PER_USER = 50;

/** A session that a user has handed to another program. `Terms` is plain JSON. */
export interface Delegation<Terms> {
  id: string;
  userId: string;
  terms: Terms;
  createdAt: number;
  refreshedAt: number;
  /** When it ends, however often it is refreshed. */
  endsAt: number;
}

/** An access token that is ready to hand out, once its session covers `expiresAt`. */
interface Drafted<Tokens> {
  tokens: Tokens;
  expiresAt: number;
}

/** Undefined if the user may have this delegation no longer. */
type DraftFor<Terms, Tokens> = (
  delegation: Delegation<Terms>,
  lifetime: number,
) => Promise<Drafted<Tokens> | undefined>;

/**
 * OAuth grants, as sessions: so they rotate, and end with a reset, a disabling or a deletion, as logins do.
 * The record has no rights, and no login's token comes of it.
 */
export class Delegations {
  constructor(
    private readonly parts: {
      sessions: Sessions;
      refresh: Refresh;
      revoker: Revoker;
      lifetime: number;
    },
  ) {}

  /** The longest that one lasts. */
  get maxAge(): number {
    return this.parts.sessions.timeLeft();
  }

  /** For `start`. The id is known before anything is stored. */
  reserve(): { id: string; refreshToken: string } {
    const refreshToken = newRefreshToken(GRANT_PREFIX);
    return { id: sessionIdOf(refreshToken), refreshToken };
  }

  /** Undefined if `draft` refuses, or the login `approvedIn` has ended by now, as by a reset. */
  async start<Terms, Tokens>(
    {
      refreshToken,
      userId,
      terms,
      approvedIn,
    }: { refreshToken: string; userId: string; terms: Terms; approvedIn: string },
    draft: DraftFor<Terms, Tokens>,
    info: RequestInfo,
  ): Promise<Tokens | undefined> {
    const { sessions } = this.parts;
    const [id, now] = [sessionIdOf(refreshToken), sessions.now()];
    const times = { createdAt: now, refreshedAt: now, endsAt: now + this.maxAge };
    const drafted = await draft({ id, userId, terms, ...times }, this.lifetimeIn());
    if (!drafted) return undefined;
    const grant = { roles: [], permissions: [], claims: { [DELEGATION_CLAIM]: terms } };
    await sessions.start(
      refreshToken,
      { userId, kind: 'service', grant, accessExpiresAt: drafted.expiresAt },
      info,
    );
    // A revocation of the user that came before the save has ended that login, and missed this session.
    if (!(await sessions.findLive(approvedIn, userId)))
      return void (await this.end({ id, userId }, 'session_ended', info));
    for (const oldest of (await this.of(userId)).slice(MAX_PER_USER))
      await this.end(oldest, 'session_cap', info);
    return drafted.tokens;
  }

  /** `isTheirs` is asked first, so that another program can neither use a token nor end its session. */
  refresh<Terms, Tokens>(
    token: unknown,
    isTheirs: (terms: Terms) => boolean,
    draft: DraftFor<Terms, Tokens>,
    info: RequestInfo,
  ): Promise<Tokens & { refreshToken: string }> {
    return this.parts.refresh.exchange(token, info, {
      prefix: GRANT_PREFIX,
      check: (session) => {
        if (!isTheirs(this.viewOf<Terms>(session).terms))
          throw new AuthError('refresh_invalid', { reason: 'wrong_client' });
      },
      draft: (session) => draft(this.viewOf(session), this.lifetimeIn(session)),
    });
  }

  /** Also by a token that has been rotated. */
  async byToken<Terms>(token: unknown): Promise<Delegation<Terms> | undefined> {
    const session =
      hasFormat(token, GRANT_PREFIX) && (await this.parts.sessions.find(sessionIdOf(token)));
    return session ? this.viewOf(session) : undefined;
  }

  /** The most recently used first. */
  of<Terms>(userId: string): Promise<Delegation<Terms>[]> {
    return this.parts.sessions.delegated.all(userId, (session) => this.viewOf<Terms>(session));
  }

  /** Works before `start` too. */
  end(
    { id, userId }: { id: string; userId: string },
    reason: string,
    info: RequestInfo | undefined,
  ): Promise<void> {
    return this.parts.revoker.session(id, { reason, subject: userId, info });
  }

  private lifetimeIn(session?: SessionRecord): number {
    return Math.min(this.parts.lifetime, HOUR, this.parts.sessions.timeLeft(session));
  }

  private viewOf<Terms>({
    id,
    userId,
    grant,
    createdAt,
    refreshedAt,
  }: SessionRecord): Delegation<Terms> {
    const terms = grant.claims[DELEGATION_CLAIM] as Terms;
    return { id, userId, terms, createdAt, refreshedAt, endsAt: createdAt + this.maxAge };
  }
}
