import { describe, expect, jest, test } from '@jest/globals';
import { All, Controller, Get, HttpException, Req, Res, VersioningType } from '@nestjs/common';
import { CurrentUser } from 'nest-gatehouse';
import { AuthClientError, createAuthClient } from 'nest-gatehouse-client';
import { map } from 'rxjs';
import { ADAPTERS, type AppParts, startApp } from '../support/app.js';
import { device, holdOnce, offline } from '../support/client.js';
import { gate, later, PASSWORD, serve, times, until } from '../support/tools.js';

@Controller()
class Site {
  @All('echo') echo(@CurrentUser('id') id: string, @Req() { body }: any) {
    return { id, body };
  }
  @Get('step-up') stepUp() {
    throw new HttpException({ errorCode: 'insufficient_user_authentication' }, 401);
  }
  @Get('step-up-header') stepUpHeader(@Res({ passthrough: true }) response: any) {
    response.header('WWW-Authenticate', 'Bearer error="insufficient_user_authentication"');
    throw new HttpException('Rewritten by a filter', 401);
  }
  @Get('never') never() {
    throw new HttpException('No', 401);
  }
}

const [ANN, BOB] = ['ann@example.com', 'bob@example.com'];
const REFRESH = '/auth/refresh';
const MINUTE = 60_000;

/** Moves one of the device's clocks. */
function shift(clock: { now(): number }, by: number) {
  const real = clock.now.bind(clock);
  const original = clock.now;
  clock.now = () => real() + by;
  later(() => (clock.now = original));
}

/** Answers the next request to `path` with a 401, as for a token that has just expired. */
function refuseOnce(hooks: any, path: string, before: () => unknown = () => undefined) {
  hooks[path] = async (_: unknown, request: Request) => {
    hooks[path] = undefined;
    await request.arrayBuffer();
    await before();
    return Response.json({ errorCode: 'token_expired' }, { status: 401 });
  };
}

async function open(adapter: string, mode: string, { options, ...parts }: AppParts = {}) {
  const mail: any[] = [];
  const api = await startApp(adapter, {
    controllers: [Site],
    settings: { AUTH_COOKIES: mode },
    options: {
      routes: { register: true },
      ...options,
      accounts: { deliver: (message) => void mail.push(message), ...options?.accounts },
    },
    ...parts,
  });
  const mailed = async (purpose: string) =>
    (await until(() => mail.findLast((message) => message.purpose === purpose))).token;
  return { ...api, ...device(api.url, api.clock), mailed };
}

describe.each(
  ADAPTERS.flatMap((adapter) => ['off', 'refresh', 'all'].map((mode) => [adapter, mode])),
)('on %s with AUTH_COOKIES=%s', (adapter, mode) => {
  async function start() {
    const site = await open(adapter, mode);
    const auth = site.tab();
    const { id } = await auth.register(ANN, PASSWORD);
    return { ...site, auth, id };
  }

  test('a visitor signs up, reloads, stays in past expiry and logs out', async () => {
    const { tab, clock, items, jar, tokens } = await open(adapter, mode);
    const auth = tab();
    const seen = [auth.getState().status];
    auth.subscribe(({ status }) => seen.push(status));
    expect(await auth.ready()).toEqual({ status: 'anonymous' });
    expect([(await auth.fetch('/echo')).status, await auth.getAccessToken()]).toEqual([
      401,
      undefined,
    ]);

    const { id } = await auth.register(ANN, PASSWORD);
    expect(auth.getState().user).toMatchObject({ id, email: ANN, roles: [], permissions: [] });
    expect([items.size, typeof (await auth.getAccessToken())]).toEqual([
      mode === 'off' ? 1 : 0,
      mode === 'all' ? 'undefined' : 'string',
    ]);
    auth.close();

    clock.advance('16m');
    const reloaded = tab();
    expect(await (await reloaded.fetch('echo')).json()).toEqual({ id });
    await reloaded.logout();
    expect([reloaded.getState(), items.size, jar.header(), await tokens.listSessions(id)]).toEqual([
      { status: 'anonymous' },
      0,
      '',
      [],
    ]);
    expect(seen).toEqual(['loading', 'anonymous', 'authenticated']);
  });

  test('every account route has its method', async () => {
    const { auth, id, tokens, mailed, count } = await start();
    await auth.resendVerification(ANN);
    await auth.verifyEmail(await mailed('email-verification'));
    const other = await tokens.issue({ id });
    expect((await auth.listSessions()).map(({ current }) => current).sort()).toEqual([false, true]);
    await auth.revokeSession(other.sessionId);
    expect([(await auth.me()).id, (await auth.listSessions()).length]).toEqual([id, 1]);

    await expect(auth.changePassword('not the password', `${PASSWORD}!`)).rejects.toMatchObject({
      status: 401,
      errorCode: 'invalid_credentials',
    });
    expect([count('/auth/password/change'), count(REFRESH)]).toEqual([1, 0]);
    await auth.changePassword(PASSWORD, `${PASSWORD}!`);
    await auth.forgotPassword(ANN);
    await auth.resetPassword(await mailed('password-reset'), PASSWORD);
    expect(auth.getState().status).toBe('anonymous');

    for (const end of [
      auth.logoutAll,
      () => auth.revokeSession(auth.getState().user!.sessionId!),
    ]) {
      expect(await auth.login(ANN, PASSWORD)).toMatchObject({ id, emailVerified: true });
      await end();
      expect([auth.getState().status, await tokens.listSessions(id)]).toEqual(['anonymous', []]);
    }
  });

  test('twenty requests with an expired token share one refresh', async () => {
    const { auth, clock, count } = await start();
    clock.advance('16m');
    const statuses = await times(20, async () => (await auth.fetch('/echo')).status);
    expect([[...new Set(statuses)], count(REFRESH)]).toEqual([[200], mode === 'all' ? 0 : 1]);
  });

  test("it refreshes ahead of expiry by elapsed time, whatever the device's date", async () => {
    shift(Date, 400 * 24 * 60 * MINUTE);
    const { auth, count } = await start();
    const refreshes = async () => (await auth.fetch('/echo'), count(REFRESH));
    shift(performance, 13 * MINUTE);
    expect(await refreshes()).toBe(0);
    shift(Date, -800 * 24 * 60 * MINUTE);
    shift(performance, 1.1 * MINUTE);
    expect([await refreshes(), await refreshes()]).toEqual(mode === 'all' ? [0, 0] : [1, 1]);
    // Asleep: only the date has moved.
    shift(Date, 20 * MINUTE);
    expect([await refreshes(), count('/echo')]).toEqual([mode === 'all' ? 0 : 2, 4]);
  });

  test('a 401 is retried once, with the same body', async () => {
    const { auth, hooks, id, url, count } = await start();
    const headers = { 'content-type': 'application/json' };
    const json = { method: 'POST', headers, body: '{"n":1}' };
    const stream = () => ({ ...json, body: new Blob([json.body]).stream(), duplex: 'half' });
    for (const send of [
      () => auth.fetch('/echo', json),
      () => auth.fetch(new URL('/echo', url), { ...json, body: new Blob([json.body]) }),
      () => auth.fetch(new Request(`${url}/echo`, json)),
      () => auth.fetch('/echo', stream()),
    ]) {
      refuseOnce(hooks, '/echo');
      expect(await (await send()).json()).toEqual({ id, body: { n: 1 } });
    }
    expect([(await auth.fetch('/never')).status, count('/never'), count(REFRESH)]).toEqual([
      401, 2, 5,
    ]);
  });

  test('a step-up 401 causes no refresh, and its body can be read', async () => {
    const { auth, count } = await start();
    expect(await (await auth.fetch('/step-up')).json()).toEqual({
      errorCode: 'insufficient_user_authentication',
    });
    expect([
      (await auth.fetch('/step-up-header')).status,
      count(REFRESH),
      auth.getState().status,
    ]).toEqual([401, 0, 'authenticated']);
  });

  test("one user's request is not retried as the next user", async () => {
    const { auth, hooks, count } = await start();
    refuseOnce(hooks, '/echo', () => auth.register(BOB, PASSWORD));
    expect([(await auth.fetch('/echo', { method: 'POST' })).status, count('/echo')]).toEqual([
      401, 1,
    ]);
  });

  test('a revoked session becomes anonymous, and asks no more', async () => {
    const { auth, tokens, id, count, items } = await start();
    await tokens.revokeUser(id);
    for (let round = 0; round < 2; round++) expect((await auth.fetch('/echo')).status).toBe(401);
    expect([auth.getState().status, count(REFRESH), items.size]).toEqual(['anonymous', 1, 0]);
  });

  test('a refresh that meets no network, 429 or 503 keeps the session; a lost answer is asked for again', async () => {
    const { auth, hooks, count, clock, sink } = await start();
    const refusal = (status: number) => async () =>
      Response.json({ errorCode: 'busy' }, { status, headers: { 'retry-after': '60' } });
    for (const fault of [offline, refusal(429), refusal(503)]) {
      hooks[REFRESH] = fault;
      refuseOnce(hooks, '/echo');
      await expect(auth.fetch('/echo')).rejects.toMatchObject(
        fault === offline ? { name: 'TypeError' } : { errorCode: 'busy', retryAfter: 60 },
      );
      expect([auth.getState().status, (await auth.fetch('/echo')).status]).toEqual([
        'authenticated',
        200,
      ]);
    }
    hooks[REFRESH] = undefined;
    await auth.refresh();

    hooks[REFRESH] = (send) => ((hooks[REFRESH] = undefined), send().then(offline));
    await expect(auth.refresh()).rejects.toThrow('fetch failed');
    const [before, state] = [count(REFRESH), auth.getState()];
    await until(() => auth.getState() !== state);
    clock.advance('16m');
    expect([
      count(REFRESH) - before,
      (await auth.fetch('/echo')).status,
      await sink.events('refresh.reused'),
    ]).toEqual([1, 200, []]);
  });

  test('a start without network stays loading, and goes on by itself', async () => {
    const { tab, hooks } = await start();
    hooks['*'] = offline;
    const auth = tab();
    await expect(auth.ready()).rejects.toThrow('fetch failed');
    expect(auth.getState().status).toBe('loading');
    hooks['*'] = undefined;
    await until(() => auth.getState().status === 'authenticated');
  });

  test('after a logout the late answer of a refresh is dropped, and other tabs hear of both logout and login', async () => {
    const { auth, tab, hooks, items, jar } = await start();
    const other = tab();
    await other.ready();
    const held = holdOnce(hooks, REFRESH);
    const refreshed = auth.refresh();
    await held.reached;
    await auth.logout();
    await until(() => other.getState().status === 'anonymous');
    held.release();
    expect([await refreshed, items.size, jar.header()]).toEqual([{ status: 'anonymous' }, 0, '']);
    const { id } = await auth.register(BOB, PASSWORD);
    await until(() => other.getState().user?.id === id);
  });

  test('a tab that is frozen in mid-refresh holds up no other, and wakes logged in', async () => {
    const { auth, tab, hooks, clock, storage, network } = await start();
    // The browser stores the cookies as they come. Only the page's code stands still.
    const [reached, thawed] = [gate(), gate()];
    const frozen = tab({
      storage,
      fetch: async (input, init) => {
        const response = await network(input, init);
        if (String(input).endsWith(REFRESH)) await (reached.open(), thawed.opened);
        return response;
      },
    });
    const woken = frozen.refresh();
    await reached.opened;
    for (let round = 0; round < 3; round++) {
      await auth.refresh();
      clock.advance('16m');
    }
    thawed.open();
    expect((await woken).status).toBe('authenticated');
    refuseOnce(hooks, '/echo');
    expect((await auth.fetch('/echo')).status).toBe(200);
  });

  test('a logout without network is anonymous at once, rejects, and reaches the API later', async () => {
    const { auth, hooks, tokens, id, items } = await start();
    hooks['/auth/logout'] = offline;
    await expect(auth.logout()).rejects.toThrow('fetch failed');
    expect([(await auth.refresh()).status, items.size, (await auth.fetch('/echo')).status]).toEqual(
      ['anonymous', 0, 401],
    );
    hooks['/auth/logout'] = undefined;
    await until(async () => (await tokens.listSessions(id)).length === 0);
  });

  test('a logout during a login wins', async () => {
    const { auth, hooks, tokens, id, jar } = await start();
    await auth.logout();
    const held = holdOnce(hooks, '/auth/login');
    const login = auth.login(ANN, PASSWORD).catch((error) => error.message);
    await held.reached;
    const logout = auth.logout();
    held.release();
    await logout;
    expect([
      await login,
      auth.getState().status,
      jar.header(),
      await tokens.listSessions(id),
    ]).toEqual(['Logged out meanwhile.', 'anonymous', '', []]);
  });
});

describe('whatever the mode', () => {
  test('no token and no credentials go to another origin, and its 401 causes no refresh', async () => {
    const { tab, url, count, hooks } = await open('express', 'refresh');
    const auth = tab();
    await auth.register(ANN, PASSWORD);
    const heard: unknown[] = [];
    const other = await serve(({ headers }, response) => {
      heard.push([headers.authorization, headers.cookie]);
      response.writeHead(401).end();
    });
    for (const input of [other, new URL(other), new Request(other)]) await auth.fetch(input);
    expect([heard, count(REFRESH)]).toEqual([Array(3).fill([undefined, undefined]), 0]);

    const sent: [string, boolean][] = [];
    hooks['*'] = async (_, request) => {
      sent.push([new URL(request.url).origin, request.headers.has('authorization')]);
      return new Response();
    };
    for (const input of [
      `${url}@other.test/`,
      `${url}0/`,
      '//other.test',
      '/\\other.test',
      '\\\\other.test',
      ' https://other.test',
      '@other.test',
      '/\t/other.test',
    ])
      await auth.fetch(input).catch(() => undefined);
    expect(sent.filter(([, hasToken]) => hasToken)).toEqual(Array(5).fill([url, true]));
  });

  test("a caller's own Authorization header is left alone, and its signal ends the wait for a refresh", async () => {
    const { tab, hooks, token, count } = await open('express', 'off');
    const auth = tab();
    await auth.register(ANN, PASSWORD);
    const as = (bearer: string) =>
      auth.fetch('/echo', { headers: { Authorization: `Bearer ${bearer}` } });
    expect([
      await (await as(await token({ id: 'bot' }))).json(),
      (await as('bad')).status,
      count(REFRESH),
    ]).toEqual([{ id: 'bot' }, 401, 0]);
    const held = holdOnce(hooks, REFRESH);
    const refreshed = auth.refresh();
    const controller = new AbortController();
    const waiting = auth.fetch('/echo', { signal: controller.signal });
    controller.abort();
    await expect(waiting).rejects.toMatchObject({ name: 'AbortError' });
    held.release();
    expect((await refreshed).status).toBe('authenticated');
  });

  test('a refusal carries its whole body, and signIn takes up any route that gives tokens', async () => {
    const { tab, hooks, tokens } = await open('express', 'off');
    const auth = tab();
    const body = {
      errorCode: 'second_factor_required',
      message: 'More.',
      challenge: 'c',
      factors: ['totp'],
    };
    hooks['/auth/login'] = async () => Response.json(body, { status: 401 });
    const error = await auth.login(ANN, PASSWORD).catch((error) => error);
    expect(error).toBeInstanceOf(AuthClientError);
    expect(error).toMatchObject({ status: 401, errorCode: body.errorCode, message: 'More.', body });
    const { accessToken, refreshToken } = await tokens.issue({ id: 'sso' });
    hooks['/auth/sso'] = async () =>
      Response.json({ access_token: accessToken, refresh_token: refreshToken, expires_in: 900 });
    expect([(await auth.signIn('sso', {})).id, (await auth.refresh()).user?.id]).toEqual([
      'sso',
      'sso',
    ]);
  });

  test('a refresh that hangs is given up within the grace, and asked for again', async () => {
    const { tab, hooks, count } = await open('express', 'off');
    const auth = tab();
    await auth.register(ANN, PASSWORD);
    hooks[REFRESH] = (_, { signal }) =>
      new Promise((_, reject) => (signal.onabort = () => reject(signal.reason)));
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'setInterval', 'clearInterval'] });
    later(() => jest.useRealTimers());
    const failure = auth.refresh().catch((error) => error.name);
    await jest.advanceTimersByTimeAsync(7999);
    expect(count(REFRESH)).toBe(1);
    await jest.advanceTimersByTimeAsync(1002);
    expect([await failure, count(REFRESH), auth.getState().status]).toEqual([
      'AbortError',
      2,
      'authenticated',
    ]);
  });

  test('a token that is due but still good is used through an outage, which is left alone for Retry-After', async () => {
    const { tab, hooks, count } = await open('express', 'off');
    const auth = tab();
    await auth.register(ANN, PASSWORD);
    const token = await auth.getAccessToken();
    hooks[REFRESH] = async () =>
      new Response(null, { status: 429, headers: { 'retry-after': '20' } });
    jest.useFakeTimers({
      doNotFake: ['nextTick', 'setImmediate', 'setInterval', 'clearInterval', 'performance'],
    });
    later(() => jest.useRealTimers());
    jest.setSystemTime(Date.now() + 14.1 * MINUTE);
    expect([await auth.getAccessToken(), await auth.getAccessToken()]).toEqual([token, token]);
    await jest.advanceTimersByTimeAsync(19_999);
    expect(count(REFRESH)).toBe(1);
    await jest.advanceTimersByTimeAsync(2);
    expect(count(REFRESH)).toBe(2);
    jest.setSystemTime(Date.now() + MINUTE);
    await expect(auth.getAccessToken()).rejects.toMatchObject({ status: 429 });
  });

  test('a sign-up that must be verified leaves the visitor anonymous', async () => {
    const { tab } = await open('express', 'refresh', {
      options: { accounts: { requireVerifiedEmail: true } },
    });
    const auth = tab();
    expect([(await auth.register(ANN, PASSWORD)).email, await auth.ready()]).toEqual([
      ANN,
      { status: 'anonymous' },
    ]);
  });

  test('a login whose cookies the browser does not keep is a refusal', async () => {
    const auth = (await open('express', 'all')).tab({ fetch });
    await expect(auth.register(ANN, PASSWORD)).rejects.toMatchObject({
      errorCode: 'token_missing',
    });
    expect(auth.getState().status).toBe('anonymous');
  });

  test('a storage or a listener that throws logs nobody out', async () => {
    const { tab, storage, clock } = await open('express', 'off');
    const logged = jest.spyOn(console, 'error').mockImplementation(() => undefined);
    later(() => logged.mockRestore());
    const auth = tab();
    auth.subscribe(() => {
      throw new Error('in a listener');
    });
    await auth.register(ANN, PASSWORD);
    storage.setItem = () => Promise.reject(new Error('full'));
    for (let round = 0; round < 3; round++) {
      clock.advance('16m');
      expect((await auth.fetch('/echo')).status).toBe(200);
    }
    expect(logged).toHaveBeenCalledWith('The refresh token cannot be stored.');
  });

  test("clients in one server process do not share a session, or end each other's", async () => {
    const { tab, count } = await open('express', 'off');
    const [ann, bob] = [tab({ storage: undefined }), tab({ storage: undefined })];
    await ann.register(ANN, PASSWORD);
    const { id } = await bob.register(BOB, PASSWORD);
    await ann.logout();
    expect([await (await bob.fetch('/echo')).json(), count(REFRESH)]).toEqual([{ id }, 0]);
  });

  test.each(ADAPTERS)('on %s, prefixes, versions and envelopes are followed', async (adapter) => {
    let envelope = 'data';
    const { tab, url } = await open(adapter, 'off', {
      options: { routes: { register: true, prefix: 'id/account' } },
      before: (app) =>
        app
          .setGlobalPrefix('api')
          .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' })
          .useGlobalInterceptors({
            intercept: (_, next) => next.handle().pipe(map((value) => ({ [envelope]: value }))),
          }),
    });
    const where = { baseUrl: `${url}/api/v1/`, prefix: '/id/account', storage: undefined };
    const auth = tab(where);
    const { id } = await auth.register(ANN, PASSWORD);
    expect([
      (await auth.refresh()).user?.id,
      (await auth.listSessions()).length,
      await (await auth.fetch('/echo')).json(),
    ]).toEqual([id, 1, { data: { id } }]);

    envelope = 'result';
    await expect(tab(where).login(ANN, PASSWORD)).rejects.toMatchObject({
      errorCode: 'unexpected_response',
    });
    expect((await tab({ ...where, unwrap: (body) => body.result }).login(ANN, PASSWORD)).id).toBe(
      id,
    );
    const lost = tab({ storage: undefined });
    await expect(lost.ready()).rejects.toMatchObject({ status: 404 });
    expect(lost.getState().status).toBe('anonymous');
  });

  test('a page that answers 200 to everything logs nobody in', async () => {
    const auth = createAuthClient({
      baseUrl: await serve((_, response) => response.end('<html>')),
    });
    later(auth.close);
    for (const attempt of [auth.ready, () => auth.login(ANN, PASSWORD)])
      await expect(attempt()).rejects.toMatchObject({ errorCode: 'unexpected_response' });
    expect(auth.getState().status).toBe('loading');
  });

  test('wrong options are refused, and a new client does nothing until it is used', async () => {
    for (const baseUrl of [undefined, 'localhost:3000', 'api', '//api.test'])
      expect(() => createAuthClient({ baseUrl } as any)).toThrow('baseUrl must be');
    expect(() => createAuthClient({ baseUrl: '/api', storage: new Map() as any })).toThrow(
      'storage needs',
    );
    const network = jest.fn(offline);
    await expect(
      createAuthClient({ baseUrl: '/api', fetch: network }).fetch('/echo'),
    ).rejects.toThrow('baseUrl must be');
    expect(network).not.toHaveBeenCalled();
  });
});
