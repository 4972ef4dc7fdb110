// What @Member costs, and better-auth's check of a member beside it, on Fastify and one PostgreSQL server.
import { setTimeout as sleep } from 'node:timers/promises';
import { FOLDER, version } from './better-auth-install.mjs';
import { race, requests, shareWithError, spawnContender, WARM_UP } from './http.mjs';
import { heading, median, newKeys, save, spread, table, whole, withStore } from './shared.mjs';

/** Equal processes differ by more than the rule costs, so each side has several. */
const PROCESSES = 4;
/** What is read within 30 seconds of a change is read once more. That is a cost of joining, not of a request. */
const SETTLING = 31_000;

async function compare(AUTH_STORE_URL) {
  const common = { ...newKeys('HS256').settings, JWT_EXPIRES_IN: '1h', AUTH_STORE_URL, FOLDER };
  let count = 0;
  async function start(name, own) {
    const number = count++;
    const server = spawnContender('Fastify', name);
    await server.use('HS256', {
      settings: { ...common, AUTH_STORE_PREFIX: `m${number}_`, ...own },
    });
    const sent = requests(`members-${number}`, server.made.headers);
    return Object.assign(server, { url: `${server.url}/${server.made.id}`, sent });
  }
  async function measure(servers, rounds) {
    const rates = await race(servers, undefined, { warmUp: WARM_UP + 2, rounds });
    await Promise.all(servers.map((server) => server.stop()));
    return rates;
  }

  const pairs = Array.from({ length: 2 * PROCESSES }, (_, index) =>
    start('gatehouse members', { MEMBERS: 500, HAS_RULE: index % 2 === 1 }),
  );
  const servers = await Promise.all(pairs);
  await sleep(SETTLING);
  const rates = await measure(servers, 12);
  const [plain, member] = [0, 1].map((side) => {
    const ofSide = rates.filter((_, index) => index % 2 === side);
    return ofSide[0].map(
      (_, round) => ofSide.reduce((sum, one) => sum + one[round], 0) / PROCESSES,
    );
  });

  const MEMBERS = 20;
  const [ours, ...theirs] = await measure(
    [
      await start('gatehouse members', { MEMBERS, HAS_RULE: true, AUTH_COOKIES: 'all' }),
      await start('better-auth members', { MEMBERS, COOKIE_CACHE: false }),
      await start('better-auth members', { MEMBERS, COOKIE_CACHE: true }),
    ],
    6,
  );
  const rate = (values) => `${whole(median(values))} ${spread(values)}`;
  return [
    table(
      'Requests per CPU second, with a bearer token',
      ['', 'requests', 'share of a plain guarded route'],
      [
        ['a plain guarded route', rate(plain), ''],
        ["`@Member('orgId', { role: 'member' })`", rate(member), shareWithError(member, plain)],
      ],
    ),
    table(
      `Beside better-auth ${version}, with cookies`,
      ['', 'requests', 'gatehouse / this'],
      [
        ['gatehouse', rate(ours), ''],
        ...['better-auth', 'better-auth with its cookie cache'].map((name, index) => [
          name,
          rate(theirs[index]),
          shareWithError(ours, theirs[index]),
        ]),
      ],
    ),
  ];
}

const tables = await withStore('PostgreSQL', compare);
if (tables)
  save(
    'members.md',
    [heading('Checking a member', 'npm run bench -- members'), ...tables].join('\n'),
  );
