// The paths that real apps take, on both adapters and on two versions of Node.
import { randomBytes } from 'node:crypto';
import { ServerResponse } from 'node:http';
import { join } from 'node:path';
import { HttpSessionService } from 'nest-gatehouse';
import { installNode24 } from '../scripts/node24.mjs';
import {
  bearers,
  EMPTY,
  FAST,
  GLOBAL,
  NONE,
  race,
  RECIPE,
  requests,
  share,
  shareWithError,
  spawnContender,
  WARM_UP,
} from './http.mjs';
import { heading, issueTokens, MEMBERS, newKeys, save, startModule, table } from './shared.mjs';

const ROUNDS = 8;
const keys = newKeys('HS256');

/** Both cookies, as a browser sends them. */
async function cookies(name, settings) {
  const all = { ...keys.settings, JWT_EXPIRES_IN: '1h', ...settings };
  const { app } = await startModule(all, { users: MEMBERS });
  const headers = [];
  for (let index = 0; index < 1000; index++) {
    const request = { method: 'POST', headers: {} };
    const response = new ServerResponse(request);
    await app.get(HttpSessionService).signIn(request, response, `user-${index}`);
    const pairs = response.getHeader('Set-Cookie').map((line) => line.split(';')[0]);
    headers.push(`Cookie: ${pairs.join('; ')}`);
  }
  await app.close();
  return { settings, sent: requests(name, headers) };
}

const tokens = await issueTokens(keys.settings, 1000);
const [get, post] = [bearers('get', tokens), bearers('post', tokens, '{"name":"Ann"}')];
const forged = bearers('forged', await issueTokens(newKeys('HS256').settings, 1000));
const AUTH_COOKIE_KEYS = randomBytes(32).toString('hex');
const plain = await cookies('plain', { AUTH_COOKIES: 'all' });
const sealed = await cookies('sealed', { AUTH_COOKIES: 'all', AUTH_COOKIE_KEYS });

async function measure(adapter, node) {
  const started = [];
  function start(name, settings) {
    started.push(spawnContender(adapter, name, node));
    return started.at(-1).use('HS256', { ...keys, settings: { ...keys.settings, ...settings } });
  }
  const names = [NONE, EMPTY, GLOBAL, 'gatehouse validate', 'gatehouse recipe', RECIPE];
  const first = await Promise.all(names.map((name) => start(name)));
  const rates = await race(first, get, { warmUp: WARM_UP, rounds: ROUNDS });
  const [none, empty, bearer, validate, recipe, stock] = rates;
  // Equal processes differ by some percent. One slow baseline must not flatter us.
  const fastest = share(empty, none) > 1 ? 1 : 0;
  const [baseline, ours] = [first[fastest], first[2]];

  async function pair(server, peer, sent, options) {
    return shareWithError(...(await race([server, peer], sent, { rounds: ROUNDS, ...options })));
  }
  /** The baseline is warm by now, and needs only to get used to other headers. */
  async function alone(server, sent = bearers('keys', server.made)) {
    await race([server], sent, { warmUp: WARM_UP / 2, rounds: 0 });
    return pair(server, baseline, sent, { warmUp: WARM_UP / 2 });
  }
  const cells = {
    'bearer GET': shareWithError(bearer, rates[fastest]),
    'GET with an async `validate`': shareWithError(validate, rates[fastest]),
    'GET with cookies': await alone(await start(GLOBAL, plain.settings), plain.sent),
    'GET with encrypted cookies': await alone(await start(GLOBAL, sealed.settings), sealed.sent),
    'API key, seen before': await alone(await start('gatehouse API keys')),
    'small POST, audited to the Logger': await pair(ours, baseline, post, { warmUp: WARM_UP }),
    'small POST, audited with `AUTH_AUDIT_FILE=-`': await alone(
      await start(GLOBAL, { AUTH_AUDIT_FILE: '-' }),
      post,
    ),
    'the stock recipe': shareWithError(stock, rates[fastest]),
    '`recipe: true` / the stock recipe': shareWithError(recipe, stock),
  };
  // Both have served good tokens, as an app has before a flood.
  const fast = await start(FAST);
  await race([fast], get, { warmUp: WARM_UP, rounds: 0 });
  cells['forged tokens, each audited / a fast-jwt guard'] = await pair(ours, fast, forged, {
    status: 401,
    warmUp: WARM_UP,
  });
  await Promise.all(started.map((server) => server.stop()));
  return cells;
}

const nodes = { [parseInt(process.versions.node)]: process.execPath };
if (!process.argv.includes('--this-node')) nodes[24] ??= join(installNode24(), 'node');
const columns = {};
for (const [version, node] of Object.entries(nodes))
  for (const adapter of ['Fastify', 'Express']) {
    console.error(`Paths on ${adapter} and Node ${version}…`);
    columns[`${adapter}, Node ${version}`] = await measure(adapter, node);
  }

save(
  'paths.md',
  [
    heading('Figures by path', 'npm run bench -- paths'),
    table(
      'Requests per CPU second, as a share of no authentication unless another peer is named',
      ['path', ...Object.keys(columns)],
      Object.keys(Object.values(columns)[0]).map((name) => [
        name,
        ...Object.values(columns).map((cells) => cells[name]),
      ]),
    ),
  ].join('\n'),
);
