import { expect, test } from '@jest/globals';
import { type ArgumentsHost, type HttpException, UnauthorizedException } from '@nestjs/common';
import { PASSWORD, until } from '../support/tools.js';
import { ANN, openShop } from './shop.js';

const gateway = (status: number, body: string) => async () => new Response(body, { status });

test.each([
  ['off', 401, '{"statusCode":401,"message":"Unauthorized"}'],
  ['off', 403, '<h1>Forbidden</h1>'],
  ['refresh', 404, '{"message":"no Route matched with those values"}'],
  ['all', 401, ''],
])("with AUTH_COOKIES=%s, a gateway's %i at start logs nobody out", async (mode, status, body) => {
  const { tab, hooks, items } = await openShop(mode);
  const first = tab();
  await first.register(ANN, PASSWORD);
  first.close();
  const stored = [...items];
  hooks['*'] = gateway(status, body);
  const auth = tab();
  await expect(auth.ready()).rejects.toMatchObject({ status });
  expect([auth.getState().status, [...items]]).toEqual(['loading', stored]);
  hooks['*'] = undefined;
  await until(() => auth.getState().user?.email === ANN);
});

test("after a 404 in Nest's words, as for a wrong prefix, a login form can show, and the session comes back", async () => {
  const { tab, hooks } = await openShop('off');
  await tab().register(ANN, PASSWORD);
  hooks['*'] = gateway(404, '<pre>Cannot POST /auth/refresh</pre>');
  const auth = tab();
  await expect(auth.ready()).rejects.toMatchObject({ status: 404 });
  expect(auth.getState().status).toBe('anonymous');
  hooks['*'] = undefined;
  await until(() => auth.getState().user?.email === ANN);
});

test("a gateway's 401 neither ends a session nor confirms a logout", async () => {
  const { tab, hooks, tokens } = await openShop('off');
  const auth = tab();
  const { id } = await auth.register(ANN, PASSWORD);
  hooks['*'] = gateway(401, '{"message":"Unauthorized"}');
  await expect(auth.me()).rejects.toMatchObject({ status: 401 });
  expect(auth.getState().status).toBe('authenticated');
  await expect(auth.logout()).rejects.toMatchObject({ status: 401 });
  hooks['*'] = undefined;
  await until(async () => (await tokens.listSessions(id)).length === 0);
});

test.each<[string, (error: HttpException) => object, string[]]>([
  ['moves the code', (error) => ({ problem: error.getResponse() }), []],
  ['drops the code', () => ({ ok: false }), ['cache-control']],
  ['empties the body', () => ({}), ['www-authenticate']],
])("the API's refusal is known under a filter that %s", async (_, rewrite, readable) => {
  const filter = {
    catch: (error: HttpException, host: ArgumentsHost) =>
      host.switchToHttp().getResponse().status(error.getStatus()).json(rewrite(error)),
  };
  const { tab, hooks, tokens, items } = await openShop('off', {
    before: (app) => app.useGlobalFilters(filter),
  });
  hooks['*'] = async (send) => {
    const response = await send();
    const headers = [...response.headers].filter(([name]) => readable.includes(name));
    return new Response(response.body, { status: response.status, headers });
  };
  const auth = tab();
  expect(await auth.ready()).toEqual({ status: 'anonymous' });
  await tokens.revokeUser((await auth.register(ANN, PASSWORD)).id);
  expect([await auth.refresh(), items.size]).toEqual([{ status: 'anonymous' }, 0]);
});

test.each(['refresh', 'all'])(
  "with AUTH_COOKIES=%s, a 401 that the app's validate hook throws logs out",
  async (mode) => {
    let isBanned = false;
    const validate = () => (isBanned ? Promise.reject(new UnauthorizedException()) : true);
    const { tab } = await openShop(mode, { options: { validate } });
    await tab().register(ANN, PASSWORD);
    isBanned = true;
    expect(await tab().ready()).toEqual({ status: 'anonymous' });
  },
);
