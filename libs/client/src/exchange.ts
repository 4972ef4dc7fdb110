import { toUser, withJson } from './api.js';
import { isUnauthorized, rethrowAsOwn, statusOf } from './errors.js';
import { stopwatch } from './time.js';
import type { Transport } from './transport.js';
import type { Account, AuthUser } from './types.js';
import type { Vault } from './vault.js';

/** RFC 6749 5.1, less the tokens that went into cookies. */
export interface Tokens {
  access_token?: string;
  refresh_token?: string;
  expires_in?: number;
  user?: Account;
  /** The access token is a new one of the same session. */
  step_up?: true;
}

/** `accountRoute` says that the API has `GET account`. */
export type Me = AuthUser & { accountRoute?: true };

/** An access token, and whose it is. */
export interface Access {
  user: AuthUser;
  /** Absent if it is in a cookie. */
  token: string | undefined;
  /** Seconds, as is the age. */
  lifetime: number;
  age: () => number;
}

/** Under the server's grace of ten seconds, so that a lost answer can still be asked for again. */
const FIRST_LIMIT = 8000;

/** Asks whose the tokens are. Another tab may have put someone else's session in the cookie. */
export async function identify(
  { call }: Transport,
  { access_token: token, expires_in, user: given }: Tokens,
  age: () => number,
  signal: AbortSignal,
): Promise<Access> {
  const init = { ...withJson('GET', undefined, token), signal };
  // A route that has just given tokens shows that no gateway stands in the way.
  const [{ accountRoute, ...me }, { headers }] = await call<Me>('me', init, 'id').catch(
    expires_in ? rethrowAsOwn : undefined,
  );
  // The session is good even if the account cannot be read just now.
  const [account = given] = accountRoute
    ? await call<Account>('account', init, 'id', FIRST_LIMIT).catch(() => [])
    : [];
  const user = toUser(account?.id === me.id ? { name: undefined, ...account } : undefined, me);
  const left = Number(user.claims.exp) - Date.parse(headers.get('date') ?? '') / 1000;
  return { user, token, age, lifetime: expires_in ?? (left || 0) };
}

/** Rejects with a 401 if there is no session. Without `rotate`, a good access cookie will do. */
type Exchange = (signal: AbortSignal, rotate: boolean) => Promise<Access>;

export function createExchange(transport: Transport, vault: Vault): Exchange {
  /** The refresh token may be spent, and must be presented again while it has grace. */
  let unanswered = false;
  return async (signal, rotate) => {
    for (let first = true; ; first = false) {
      const sent = await vault.get();
      const age = stopwatch();
      let tokens: Tokens | undefined = !first || rotate || sent || unanswered ? undefined : {};
      try {
        if (!tokens) {
          // With `keepalive` the browser stores the new cookie even if the page is closed meanwhile.
          const init = { ...withJson('POST', { refresh_token: sent }), signal, keepalive: true };
          const limit = unanswered ? undefined : FIRST_LIMIT;
          unanswered = true;
          [tokens] = await transport.call<Tokens>('refresh', init, 'expires_in', limit);
          unanswered = false;
          // A tab that was frozen must not put its token over a newer one.
          await vault.replace(sent, tokens.refresh_token);
        }
        return await identify(transport, tokens, age, signal);
      } catch (error) {
        // Whoever refused at `me`, the refresh route has the last word.
        if (!(tokens ? [401, 403].includes(statusOf(error)) : isUnauthorized(error))) throw error;
        unanswered = false;
        // The access token may have expired while this tab was frozen, or another tab have logged in.
        const isWorthAnother = tokens ?? !(await vault.replace(sent, undefined));
        if (!first || !isWorthAnother) throw error;
      }
    }
  };
}
