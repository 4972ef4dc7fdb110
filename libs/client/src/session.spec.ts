import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { createAuthClient } from './client.js';

const real = { BroadcastChannel, document: globalThis.document, random: Math.random };
beforeEach(() => {
  jest.useFakeTimers();
  Math.random = () => 0.5;
});
afterEach(() => {
  jest.useRealTimers();
  Object.assign(globalThis, { BroadcastChannel: real.BroadcastChannel, document: real.document });
  Math.random = real.random;
});

type Answer = { status: number; body?: object; cookies?: Record<string, string | undefined> };

/** The API's rules. A token is `session.generation`, and an access token is `session.expiry`. */
function modelApi(mode: string) {
  const sessions: { user: string; generation: number; rotatedAt: number; live: boolean }[] = [];
  const thefts: string[] = [];
  const parse = (token?: string) => (token ?? '').split('.').map((part) => parseInt(part));
  const grant = (id: number, more = {}): Answer => {
    const [access, refresh] = [`${id}.${Date.now() + 900_000}`, `${id}.${sessions[id].generation}`];
    return {
      status: 200,
      body: {
        expires_in: 900,
        ...(mode !== 'all' && { access_token: access }),
        ...(mode === 'off' && { refresh_token: refresh }),
        ...more,
      },
      cookies: { ...(mode === 'all' && { access }), ...(mode !== 'off' && { refresh }) },
    };
  };
  const cleared = { access: undefined, refresh: undefined };

  function answer(path: string, body: any, bearer: string | undefined, cookies: any): Answer {
    const refresh = body?.refresh_token ?? cookies.refresh;
    const [id, generation] = parse(refresh);
    const [owner, expiry] = parse(bearer ?? cookies.access);
    if (path === '/auth/login') {
      const user = body.email;
      sessions.push({ user, generation: 0, rotatedAt: 0, live: true });
      return grant(sessions.length - 1, { user: { id: user } });
    }
    if (path === '/auth/logout') {
      for (const session of [sessions[id], sessions[owner]]) if (session) session.live = false;
      return { status: 204, cookies: cleared };
    }
    if (path === '/auth/refresh') {
      const session = sessions[id];
      if (!session?.live)
        return {
          status: 401,
          body: { errorCode: 'refresh_invalid' },
          cookies: cookies.refresh && cleared,
        };
      if (generation === session.generation)
        Object.assign(session, { generation: generation + 1, rotatedAt: Date.now() });
      else if (generation < session.generation - 1 || Date.now() - session.rotatedAt > 10_000)
        thefts.push(refresh);
      return grant(id);
    }
    return sessions[owner]?.live && expiry > Date.now()
      ? { status: 200, body: { id: sessions[owner].user } }
      : { status: 401, body: { errorCode: 'token_expired' } };
  }
  return { sessions, thefts, answer };
}

/** Two tabs of one browser. Each answer waits until the test lets it arrive, fail or be lost. */
function modelBrowser(mode: string) {
  const api = modelApi(mode);
  const cookies = {};
  const items = new Map<string, string>();
  const pending: { path: string; tab: number; end: (how: string) => void }[] = [];
  const channels: any[] = [];
  const notes = new Map<string, (string | undefined)[]>();
  let refuses = false;
  Object.assign(globalThis, {
    document: {},
    BroadcastChannel: class {
      constructor() {
        channels.push(this);
      }
      postMessage(data: unknown) {
        for (const other of channels)
          if (other !== this) setTimeout(() => other.onmessage({ data }));
      }
    },
  });
  const network = (tab: number) => (url: any, init: any) =>
    new Promise<Response>((resolve, reject) => {
      if (init.signal?.aborted) return reject(init.signal.reason);
      const path = new URL(url).pathname;
      const bearer = new Headers(init.headers).get('authorization')?.slice(7);
      const sent = init.body && JSON.parse(init.body);
      const {
        status,
        body,
        cookies: set,
      }: Answer = refuses
        ? { status: 503 }
        : api.answer(path, sent, bearer, init.credentials === 'omit' ? {} : cookies);
      if (path === '/notes')
        notes.set(sent.note, [...(notes.get(sent.note) ?? []), (body as any)?.id]);
      const entry = {
        path,
        tab,
        end(how: string) {
          if (!pending.includes(entry)) return;
          pending.splice(pending.indexOf(entry), 1);
          if (how === 'lost') return reject(new TypeError('lost'));
          Object.assign(cookies, set);
          resolve(new Response(body && JSON.stringify(body), { status }));
        },
      };
      pending.push(entry);
      init.signal?.addEventListener('abort', () => entry.end('lost'));
    });
  const storage = {
    getItem: async (key: string) => items.get(key),
    setItem: async (key: string, value: string) => items.set(key, value),
    removeItem: async (key: string) => items.delete(key),
  };
  const tabs = [0, 1].map((tab) =>
    createAuthClient({ baseUrl: 'https://api.test', storage, fetch: network(tab) }),
  );
  return { api, tabs, items, pending, notes, outage: (on: boolean) => (refuses = on) };
}

const tab = fc.nat(1);
const step = fc.oneof(
  {
    weight: 2,
    arbitrary: fc.record({ act: fc.constant('login'), tab, user: fc.constantFrom('ann', 'bob') }),
  },
  {
    weight: 5,
    arbitrary: fc.record({ act: fc.constantFrom('fetch', 'fetch', 'refresh', 'logout'), tab }),
  },
  {
    weight: 8,
    arbitrary: fc.record({
      act: fc.constantFrom('arrive', 'arrive', 'arrive', 'lost'),
      which: fc.nat(5),
    }),
  },
  {
    weight: 3,
    arbitrary: fc.record({ act: fc.constantFrom('calm', 'expire', 'outage', 'outage', 'revoke') }),
  },
);

const login = { act: 'login', tab: 0, user: 'ann' };
/** Orders that chance seldom finds. */
const RARE = [
  [
    { act: 'logout', tab: 1 },
    { ...login, tab: 1 },
    { act: 'expire' },
    { act: 'fetch', tab: 0 },
    { act: 'revoke' },
  ],
  [
    { act: 'calm' },
    login,
    { act: 'outage' },
    { act: 'refresh', tab: 0 },
    { act: 'logout', tab: 1 },
  ],
  [
    login,
    { act: 'arrive', which: 0 },
    { act: 'refresh', tab: 1 },
    { act: 'expire' },
    { act: 'fetch', tab: 0 },
    { act: 'calm' },
    { act: 'calm' },
    login,
  ],
];

test.each(['off', 'refresh', 'all'])(
  'with AUTH_COOKIES=%s, tabs end up agreeing with the API whatever is late, lost or refused',
  async (mode) => {
    const outcomes = new Set<string>();
    await fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 40, size: 'max' }), async (steps) => {
        jest.clearAllTimers();
        const { api, tabs, items, pending, notes, outage } = modelBrowser(mode);
        const tick = (time = 1) => jest.advanceTimersByTimeAsync(time);
        let unsettled = 0;
        let cameBack = false;
        const track = (work: Promise<unknown>) => {
          unsettled++;
          void work.catch(() => undefined).then(() => unsettled--);
        };
        /** Whom the person means to be, if that does not hang on a race: undefined is nobody. */
        let meant: string | undefined | null = undefined;
        const mustBeOut = [false, false];
        /** The network works again, for long enough for every retry. */
        async function calm() {
          outage(false);
          for (let quiet = 0; quiet < 32; quiet++) {
            for (await tick(); pending.length > 0; await tick()) pending[0].end('arrive');
            await tick(jest.getTimerCount() > 0 ? 1000 : 0);
            if (jest.getTimerCount() === 0) break;
          }
        }
        for (const [index, client] of tabs.entries())
          client.subscribe(({ user }) => (cameBack ||= Boolean(user) && mustBeOut[index]));
        await calm();

        for (const [index, next] of (steps as any[]).entries()) {
          const client = tabs[next.tab];
          const isQuiet = unsettled === 0 && pending.length === 0 && jest.getTimerCount() === 0;
          if (next.act === 'login') {
            meant = null;
            mustBeOut.fill(false);
            const entered = client.login(next.user, 'password');
            track(entered);
            if (isQuiet && index % 2) {
              await calm();
              meant = await entered.then(
                ({ id }) => id,
                () => null,
              );
            }
          } else if (next.act === 'logout') {
            // A login that is under way in the other tab may rightly come after it.
            if (meant !== null || isQuiet) [meant, mustBeOut[next.tab]] = [undefined, true];
            track(client.logout());
            expect(client.getState().status).toBe('anonymous');
          } else if (next.act === 'fetch')
            track(
              client.fetch('/notes', {
                method: 'POST',
                body: JSON.stringify({ note: `${index}` }),
              }),
            );
          else if (next.act === 'refresh') track(client.refresh());
          else if (next.act === 'outage') outage(index % 3 > 0);
          else if (next.act === 'revoke') {
            await calm();
            for (const session of api.sessions) session.live = false;
            meant = undefined;
          } else if (next.act === 'calm' || next.act === 'expire') {
            await calm();
            if (next.act === 'expire') await tick(1_000_000);
          } else pending[next.which % pending.length]?.end(next.act);
          await tick();
          for (const index of [0, 1])
            expect(
              pending.filter(({ path, tab }) => tab === index && path === '/auth/refresh').length,
            ).toBeLessThan(2);
        }

        await calm();
        const answers = tabs.map((client) =>
          client.me().then(
            ({ id }) => id,
            () => undefined,
          ),
        );
        await calm();
        const users = tabs.map((client) => client.getState().user?.id);
        expect([unsettled, cameBack]).toEqual([0, false]);
        for (const tries of notes.values()) expect(tries.length).toBeLessThan(3);
        if (meant !== null) {
          expect([users, await Promise.all(answers), api.thefts]).toEqual([
            [meant, meant],
            [meant, meant],
            [],
          ]);
          outcomes.add(meant ? 'in' : 'out');
        }
        if (mustBeOut.includes(true)) expect(items.size).toBe(0);
      }),
      { numRuns: 150, examples: RARE.map((steps) => [steps] as any) },
    );
    expect([...outcomes].sort()).toEqual(['in', 'out']);
  },
);
