import { digest, sameDigest } from '../../common/digest.js';
import { isRefreshToken, sessionIdOf } from '../../sessions/refresh-token.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { TokenVerifier } from '../../tokens/token-verifier.js';

/**
 * A browser sends the cookies of parent domains too, and does not say whose each is (RFC 6265 4.2.2).
 * Nothing here admits anyone or spends a token: what is picked still has to pass.
 */
export class OwnCookie {
  constructor(
    private readonly verifier: Pick<TokenVerifier, 'read'>,
    private readonly sessions: Pick<Sessions, 'find'>,
  ) {}

  /** That of the latest login which the store knows, and of that session's tokens the current one. */
  async refresh(values: string[]): Promise<string | undefined> {
    const found = await Promise.all(
      values.filter(isRefreshToken).map(async (token) => {
        const session = await this.sessions.find(sessionIdOf(token));
        if (!session) return [];
        const current = sameDigest(digest(token), session.tokenDigest);
        return [{ token, since: session.createdAt, current: Number(current) }];
      }),
    );
    return found.flat().sort((a, b) => b.since - a.since || b.current - a.current)[0]?.token;
  }

  /** The newest under this app's keys. Where apps share a key, the refresh cookie names the session. */
  async access(values: string[], refreshValues: string[]): Promise<string | undefined> {
    const read = await Promise.allSettled(
      values.map(async (token) => ({ token, ...(await this.verifier.read(token)) })),
    );
    const signed = read
      .flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []))
      .sort((a, b) => (b.lifetime.issuedAt ?? 0) - (a.lifetime.issuedAt ?? 0));
    const refresh = signed.length > 1 ? await this.refresh(refreshValues) : undefined;
    const sessionId = refresh && sessionIdOf(refresh);
    return (signed.find(({ principal }) => principal.sessionId === sessionId) ?? signed[0])?.token;
  }
}
