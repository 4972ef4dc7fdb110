// A bearer GET with each algorithm, beside the recipe and fast-jwt; and verifying, the heap and refreshes.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { chart } from './chart.mjs';
import {
  bearers,
  CONTENDERS,
  EMPTY,
  FAST,
  GLOBAL,
  KEY_OBJECT,
  NONE,
  race,
  RECIPE,
  share,
  shareWithError,
  spawnContender,
  STOCK,
  WARM_UP,
} from './http.mjs';
import {
  ALGORITHMS,
  CACHE_SIZE,
  heading,
  issueTokens,
  median,
  newKeys,
  save,
  spread,
  startModule,
  STORES,
  table,
  UNTHROTTLED,
  whole,
  withStore,
} from './shared.mjs';
import { verifyRow } from './verify.mjs';

const GUARDED = CONTENDERS.filter((name) => name !== NONE);
const cell = (values) => `${whole(median(values))} ${spread(values)}`;
const rows = { live: [], ratios: [], verify: [] };
const [shares, startUps] = [{}, Object.fromEntries(CONTENDERS.map((name) => [name, []]))];

const cases = [];
for (const algorithm of ALGORITHMS) {
  const keys = newKeys(algorithm);
  const all = await issueTokens(keys.settings, CACHE_SIZE * 1.2);
  rows.verify.push(await verifyRow(algorithm, keys, all));
  cases.push({
    algorithm,
    keys,
    liveFile: bearers(`${algorithm}-live`, all.slice(0, 1000)),
    freshFile: bearers(`${algorithm}-fresh`, all.slice(1000)),
  });
}

for (const adapter of ['Express', 'Fastify']) {
  const started = new Map();
  for (const { algorithm, keys, liveFile, freshFile } of cases) {
    const headline = algorithm === 'HS256';
    // A signature costs the same on both, and shows more on the faster one.
    if (!headline && adapter === 'Express') continue;
    console.error(`${algorithm} on ${adapter}…`);
    const names = headline ? [...CONTENDERS, EMPTY] : GUARDED;
    for (const name of names) {
      if (headline) started.set(name, spawnContender(adapter, name));
      const { startUp } = await started.get(name).use(algorithm, keys);
      if (headline) startUps[name]?.push(startUp);
    }
    const serving = (list) => list.map((name) => started.get(name));
    const rounds = headline ? { warmUp: WARM_UP, rounds: 7 } : { warmUp: 2, rounds: 4 };
    const rates = await race(serving(names), liveFile, rounds);
    const live = Object.fromEntries(names.map((name, index) => [name, rates[index]]));
    const fresh = await race(serving([GLOBAL, FAST]), freshFile, { warmUp: 2, rounds: 4 });
    rows.live.push([adapter, algorithm, ...GUARDED.map((name) => cell(live[name]))]);
    const pairs = [
      [live[GLOBAL], live[FAST]],
      [live[STOCK], live[RECIPE]],
      [live[STOCK], live[KEY_OBJECT]],
      fresh,
    ];
    rows.ratios.push([adapter, algorithm, ...pairs.map((pair) => shareWithError(...pair))]);
    if (!headline) continue;
    // Equal processes differ by some percent. One slow baseline must not flatter everyone else.
    const limit = share(live[EMPTY], live[NONE]) > 1 ? EMPTY : NONE;
    shares[adapter] = Object.fromEntries(
      GUARDED.map((name) => [name, share(live[name], live[limit])]),
    );
  }
  await Promise.all([...started.values()].map((server) => server.stop()));
}

const heaps = await Promise.all(
  ['good', 'bad'].map(async (kind) => [
    kind,
    ...JSON.parse(
      (await promisify(execFile)(process.execPath, ['--expose-gc', 'bench/heap.mjs', kind])).stdout,
    ),
  ]),
);

async function refreshRate(url) {
  const { app, tokens } = await startModule(
    { ...newKeys('HS256').settings, AUTH_STORE_URL: url },
    { throttle: UNTHROTTLED },
  );
  const clients = await Promise.all(Array.from({ length: 16 }, (_, id) => tokens.issue({ id })));
  const rates = [];
  for (let round = 0; round < 4; round++) {
    const startedAt = performance.now();
    let count = 0;
    await Promise.all(
      clients.map(async (client) => {
        for (; performance.now() - startedAt < 700; count++)
          Object.assign(client, await tokens.refresh(client.refreshToken, { ip: '127.0.0.1' }));
      }),
    );
    rates.push((count * 1000) / (performance.now() - startedAt));
  }
  await app.close();
  return cell(rates.slice(1));
}
const refreshes = [];
for (const name of Object.keys(STORES))
  refreshes.push((await withStore(name, refreshRate)) ?? 'not run');

const sections = [
  heading('Request figures', 'npm run bench -- algorithms'),
  table(
    'Ratios',
    [
      'adapter',
      'algorithm',
      'global / fast-jwt',
      'AuthGuard / recipe',
      'AuthGuard / recipe + KeyObject',
      'new tokens: global / fast-jwt',
    ],
    rows.ratios,
  ),
  table(
    'Requests per CPU second, 1,000 live tokens',
    ['adapter', 'algorithm', ...GUARDED],
    rows.live,
  ),
  table(
    'Microseconds to verify',
    [
      'algorithm',
      'seen: TokenService',
      'seen: fast-jwt cached',
      'times faster',
      'new: TokenService',
      'new: fast-jwt',
      'new: @nestjs/jwt',
      'time / fastest peer',
    ],
    rows.verify,
  ),
  table(
    'Heap above idle in MB, by distinct tokens',
    ['tokens', '250,000', '500,000', '750,000', '1,000,000'],
    heaps,
  ),
  table('Refreshes per second, 16 clients', Object.keys(STORES), [refreshes]),
  table('Milliseconds from process start to listening (both adapters, one CPU)', CONTENDERS, [
    CONTENDERS.map((name) => cell(startUps[name])),
  ]),
];
save('requests.md', sections.join('\n'));
save('requests.svg', chart(shares));
