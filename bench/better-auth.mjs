// Beside better-auth, with cookies, on Fastify and one PostgreSQL server.
import { FOLDER, version } from './better-auth-install.mjs';
import { race, requests, shareWithError, spawnContender, WARM_UP } from './http.mjs';
import {
  heading,
  median,
  newKeys,
  rotated,
  save,
  spread,
  table,
  whole,
  withStore,
} from './shared.mjs';

const [USERS, CLIENTS] = [20, 4];

const CONTENDERS = {
  gatehouse: ['gatehouse routes', { AUTH_COOKIES: 'all' }],
  'better-auth': ['better-auth', { COOKIE_CACHE: false }],
  'better-auth with its cookie cache': ['better-auth', { COOKIE_CACHE: true }],
};

/** Gives the Cookie header that a browser would then send. */
async function enter({ url, number }, action, user) {
  const response = await fetch(new URL(`/auth/${action}`, url), {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({
      email: `u${number}.${user}@example.com`,
      password: 'a long walk by the river',
    }),
  });
  const text = await response.text();
  if (!response.ok) throw new Error(`${action} gave ${response.status}: ${text}`);
  return `Cookie: ${response.headers
    .getSetCookie()
    .map((line) => line.split(';')[0])
    .join('; ')}`;
}

async function loginRate(server) {
  const startedAt = performance.now();
  let count = 0;
  await Promise.all(
    Array.from({ length: CLIENTS }, async (_, user) => {
      for (; performance.now() - startedAt < 1000; count++) await enter(server, 'login', user);
    }),
  );
  return (count * 1000) / (performance.now() - startedAt);
}

async function compare(AUTH_STORE_URL) {
  const keys = newKeys('HS256');
  const servers = [];
  for (const [label, [name, own]] of Object.entries(CONTENDERS)) {
    const server = Object.assign(spawnContender('Fastify', name), {
      label,
      number: servers.length,
      logins: [],
    });
    await server.use('HS256', { settings: { ...keys.settings, AUTH_STORE_URL, FOLDER, ...own } });
    const headers = [];
    for (let user = 0; user < USERS; user++) headers.push(await enter(server, 'register', user));
    server.sent = requests(`sessions-${server.number}`, headers);
    servers.push(server);
  }
  const rates = await race(servers, undefined, { warmUp: WARM_UP + 2, rounds: 6 });
  servers.forEach((server, index) => (server.guarded = rates[index]));
  for (let round = 0; round < 3; round++)
    for (const server of rotated(servers, round)) server.logins.push(await loginRate(server));
  await Promise.all(servers.map((server) => server.stop()));
  return servers.map((server) => [
    server.label,
    ...['guarded', 'logins'].flatMap((kind) => [
      `${whole(median(server[kind]))} ${spread(server[kind])}`,
      server === servers[0] ? '' : shareWithError(servers[0][kind], server[kind]),
    ]),
  ]);
}

const rows = await withStore('PostgreSQL', compare);
if (rows)
  save(
    'better-auth.md',
    [
      heading(`Beside better-auth ${version}`, 'npm run bench -- better-auth'),
      table(
        'Guarded requests per CPU second, and logins per second',
        ['', 'guarded requests', 'gatehouse / this', 'logins', 'gatehouse / this'],
        rows,
      ),
    ].join('\n'),
  );
