import { toUser, withJson } from './api.js';
import { isFinal, isUnauthorized, statusOf } from './errors.js';
import { type Access, createExchange, identify, type Tokens } from './exchange.js';
import { createRetry, stopwatch, unref } from './time.js';
import type { Transport } from './transport.js';
import type { Account, AuthClient, AuthState, AuthUser } from './types.js';
import { createQueue, type Vault } from './vault.js';

export interface Session {
  methods: Pick<
    AuthClient,
    'getState' | 'subscribe' | 'ready' | 'refresh' | 'signIn' | 'logout' | 'close'
  >;
  /** What to send now, refreshed if that is due. Guards renew a cookie by themselves, sockets do not. */
  access: (renewCookie?: boolean) => Promise<Access | undefined>;
  /** What to send in place of `refused`, if the same user has anything. */
  replacement: (refused: Access) => Promise<Access | undefined>;
  /** Whether the API has yet to hear of a logout, so that cookies may still be good. */
  isLeaving: () => boolean;
  /** Unlike `getState`, it does not start the client. */
  userId: () => string | undefined;
}

/** What tabs tell each other. No token is ever sent. */
type News = 'entered' | 'left' | 'changed';

export const ignore = (): undefined => undefined;

const isSame = (one: object, other: object): boolean =>
  JSON.stringify(one) === JSON.stringify(other);

/** What tokens do not carry, and whose it is. */
function profileOf(user: Partial<AuthUser> = {}): Partial<AuthUser> {
  const { id, email, emailVerified, name, hasPassword } = user;
  return { id, email, emailVerified, name, hasPassword };
}

/** The state machine. It does nothing until it is first used. */
export function createSession(transport: Transport, vault: Vault, channelName: string): Session {
  const listeners = new Set<(state: AuthState) => void>();
  const exchange = createExchange(transport, vault);
  const retry = createRetry();
  /** Logins and logouts: each answer writes the cookies, so they must not overtake each other. */
  const inTurn = createQueue();
  let state: AuthState = { status: 'loading' };
  let current: Access | undefined;
  /** The one refresh whose answer counts. */
  let flight: { controller: AbortController; done: Promise<void> } | undefined;
  /** A logout that the API has not confirmed. */
  let leaving: Tokens | undefined;
  let logouts = 0;
  let tabs: BroadcastChannel | undefined;
  let opened = false;
  let closed = false;

  const tell = (news: News): void => tabs?.postMessage(news);

  function open(): void {
    if (!opened && globalThis.BroadcastChannel)
      (tabs = unref(new BroadcastChannel(channelName))).onmessage = ({ data }) =>
        hear(data as News);
    opened = true;
  }

  function hear(news: News): void {
    if (news === 'left') {
      // Clients in one server process are not one person's tabs.
      if (!globalThis.document || leaving) return;
      if (vault.isPrivate()) logout(false).catch(ignore);
      else settle();
    } else if (!vault.isPrivate() && (!leaving || (news === 'entered' && !leaving.refresh_token))) {
      // The cookies are now a new session's, which a logout still owed must not end.
      leaving = undefined;
      if (current) current.lifetime = 0;
      drop();
      renew(false, true).catch(ignore);
    }
  }

  /** Aborts, too, or a late answer would put its cookies over newer ones. */
  function drop(): void {
    flight?.controller.abort();
    flight = undefined;
  }

  function stateWith(next?: Access): AuthState {
    const known = profileOf(next?.user.id === state.user?.id ? state.user : undefined);
    return next
      ? { status: 'authenticated', user: { ...known, ...next.user } }
      : { status: 'anonymous' };
  }

  function settle(next?: Access): void {
    drop();
    retry.cancel();
    current = next;
    const fresh = stateWith(next);
    if (isSame(fresh, state)) return;
    state = fresh;
    for (const listener of [...listeners]) {
      try {
        listener(state);
      } catch (error) {
        console.error(error);
      }
    }
  }

  /** Whoever waits for a flight that is dropped goes on to wait for the one in its place. */
  function fly(
    work: (signal: AbortSignal) => Promise<Access>,
    succeeded: (next: Access) => void,
    failed: (error: unknown) => void,
  ): Promise<void> {
    const controller = new AbortController();
    const { signal } = controller;
    const land =
      <T>(then: (outcome: T) => void) =>
      (outcome: T) => {
        if (signal.aborted) return flight?.done;
        flight = undefined;
        return then(outcome);
      };
    flight = { controller, done: work(signal).then(land(succeeded), land(failed)) };
    return flight.done;
  }

  function retryLater(task: () => Promise<unknown>, error: unknown): void {
    // A gateway that runs on Express words its 404 as the API does.
    if (isFinal(error) && statusOf(error) !== 404) retry.cancel();
    else if (!closed) retry.later(task, error);
  }

  async function renew(rotate: boolean, heard = false): Promise<void> {
    open();
    if (leaving || flight) return flight?.done;
    const learn = (next?: Access): void => {
      const isNews = !isSame(profileOf(state.user), profileOf(stateWith(next).user));
      if (!heard && state.status !== 'loading' && isNews) tell('changed');
      settle(next);
    };
    return fly(
      (signal) => exchange(signal, rotate || !!current?.token),
      learn,
      (error) => {
        if (isUnauthorized(error)) return learn();
        // Wrongly wired. The login form can at least show why.
        if (isFinal(error) && !current) settle();
        retryLater(() => renew(false, heard), error);
        throw error;
      },
    );
  }

  function getState(): AuthState {
    if (!opened) renew(false).catch(ignore);
    return state;
  }

  async function ready(): Promise<AuthState> {
    if (state.status === 'loading') await renew(false);
    return state;
  }

  async function access(renewCookie = false): Promise<Access | undefined> {
    const isDue = ({ token, age, lifetime }: Access): boolean =>
      (renewCookie || !!token) && age() >= Math.max(lifetime / 2, lifetime - 60);
    const isUsable = (): boolean => !!current && current.age() < current.lifetime;
    if (retry.isPending() && isUsable()) return current;
    if (flight || (current ? isDue(current) : state.status === 'loading')) {
      await renew(false).catch((error: unknown) => {
        if (current ? !isUsable() : state.status === 'loading') throw error;
      });
    }
    return current;
  }

  async function confirmLogout(): Promise<void> {
    const owed = leaving;
    if (!owed) return;
    const body = { refresh_token: owed.refresh_token };
    try {
      await transport.call('logout', {
        ...withJson('POST', body, owed.access_token),
        keepalive: true,
      });
    } catch (error) {
      if (!isUnauthorized(error)) {
        if (leaving === owed) retryLater(() => inTurn(confirmLogout), error);
        throw error;
      }
    }
    if (leaving === owed) {
      leaving = undefined;
      retry.cancel();
    } else {
      // News from another tab crossed this logout, and only the API knows which came last.
      hear('changed');
    }
    tell('changed');
  }

  function logout(loudly = true): Promise<void> {
    open();
    logouts++;
    const owed = (leaving ??= { access_token: current?.token });
    settle();
    if (loudly) tell('left');
    return inTurn(async () => {
      leaving = owed;
      owed.refresh_token = (await vault.get().catch(ignore)) ?? owed.refresh_token;
      await vault.set(undefined);
      settle();
      await confirmLogout();
    });
  }

  function signIn(route: string, body: object): Promise<Account> {
    const logoutsBefore = logouts;
    return inTurn(async () => {
      await confirmLogout().catch(ignore);
      const age = stopwatch();
      const field = route === 'register' ? 'user' : 'expires_in';
      const init = withJson('POST', body, current?.token);
      const [tokens] = await transport.call<Tokens>(route, init, field);
      const { user: account, access_token: token, expires_in: lifetime } = tokens;
      if (lifetime === undefined) return account as Account;
      open();
      // A step-up keeps the refresh token, so the answer of a refresh under way must not be lost.
      while (tokens.step_up && flight) await flight.done.catch(ignore);
      const saved = tokens.step_up ? vault.get() : vault.set(tokens.refresh_token);
      // Otherwise the logout is next in turn, and ends this session.
      if (logouts === logoutsBefore) {
        leaving = undefined;
        drop();
        await fly(
          (signal) => saved.then(() => identify(transport, tokens, age, signal)),
          settle,
          (error) => {
            const isKnown = account && !isUnauthorized(error);
            settle(isKnown ? { user: toUser(account), token, lifetime, age } : undefined);
            retryLater(() => renew(false), error);
            if (!isKnown) throw error;
          },
        );
        if (!leaving) tell('entered');
      }
      if (!state.user) throw new Error('Logged out meanwhile.');
      return state.user;
    });
  }

  return {
    access,
    async replacement(refused) {
      if (flight || current === refused) await renew(true);
      return current?.user.id === refused.user.id ? current : undefined;
    },
    isLeaving: () => !!leaving,
    userId: () => state.user?.id,
    methods: {
      getState,
      subscribe(listener) {
        listeners.add(listener);
        getState();
        return () => void listeners.delete(listener);
      },
      ready,
      refresh: () => renew(true).then(() => state),
      signIn,
      logout: () => logout(),
      close() {
        opened = closed = true;
        retry.cancel();
        tabs?.close();
        tabs = undefined;
      },
    },
  };
}
