// The store benchmark. It starts its own PostgreSQL and Redis, and needs about 6 GB of memory.
// Name parts to run only those: npm run bench:stores -- bursts trips
import { readFileSync } from 'node:fs';
import { bursts, longList, roundTrips, startWithCutoffs } from './bursts.mjs';
import { loginBurst, propagation } from './instances.mjs';
import { metricsCost } from './metrics.mjs';
import { memberScale, removalSpread } from './organizations.mjs';
import { accountScale, revocationScale, sessionScale } from './scale.mjs';
import { heading, save, table, withStore } from './shared.mjs';

async function rows(names, measure) {
  const found = [];
  for (const name of names) {
    console.error(`${name}…`);
    found.push([name, ...((await withStore(name, (url) => measure(url, name))) ?? ['not run'])]);
  }
  return found;
}

const durable = ['SQLite', 'PostgreSQL', 'Redis'];
const spreading = async (url, name) => [
  name === 'SQLite' ? 'has no push' : await propagation(url, true, 500),
  await propagation(url, false, 50),
];
const servers = ['PostgreSQL', 'Redis'];
const PARTS = {
  spread: [
    'Logout on one instance to refusal on another, median / p99 in ms',
    ['store', 'with push (500 logouts)', 'polling at 500 ms (50 logouts)'],
    () => rows(durable, spreading),
  ],
  logins: [
    'A guarded route during a login burst, median / p99 in ms',
    ['at rest', 'during 90 logins'],
    async () => [await loginBurst()],
  ],
  revocations: [
    '1,000,000 live revocations',
    [
      'store',
      'verify time / empty',
      'mirror bytes an entry',
      'seconds to load',
      'longest stall while pruning, ms',
    ],
    () => rows([...durable, 'memory'], revocationScale),
  ],
  sessions: [
    'Median ms with 100,000 / 1,000,000 sessions',
    ['store', 'refresh', 'revoke a session', 'revoke a user'],
    () => rows([...durable, 'memory'], sessionScale),
  ],
  accounts: [
    'Median ms with 100,000 / 1,000,000 accounts',
    ['store', 'a page of 50', 'a search', 'the holders of a role', 'seconds to back up 1,000,000'],
    () => rows(durable, accountScale),
  ],
  members: [
    'Median ms with 10,000 / 100,000 members, and for a user in 100 / 1,000 organizations',
    [
      'store',
      'a page of 50 members',
      'adding and removing one',
      "a page of 50 of the user's organizations",
      "the user's first `@Member` check",
    ],
    () => rows(durable, memberScale),
  ],
  removals: [
    'From the call on one instance to refusal on another, median / p99 in ms',
    [
      'store',
      'a removal from an organization',
      'a logout',
      'the same, from the answer: a removal',
      'a logout',
    ],
    () => rows(servers, removalSpread),
  ],
  metrics: [
    'Authenticating a cached token, in ns',
    ['without a meter', 'with a meter', 'with / without', 'without / without'],
    async () => [await metricsCost()],
  ],
  bursts: [
    'Bursts of logouts, with 2 ms added to each round trip',
    [
      'store',
      'through',
      'logouts / refreshes a second, 64 clients',
      "another user's refresh meanwhile / when quiet, ms",
      'failed, 400 clients',
    ],
    async () => [
      ...(await rows(servers, async (url) => ['services', ...(await bursts(url, 'services'))])),
      ...(await rows(servers, async (url) => ['HTTP', ...(await bursts(url, 'HTTP'))])),
    ],
  ],
  trips: [
    'Round trips to the store',
    ['store', 'login', 'refresh', 'logout'],
    () => rows(servers, roundTrips),
  ],
  start: [
    'A start with 1,000,000 user cut-offs, with 2 ms added to each round trip',
    ['store', 'seconds', 'memory, MB', 'seconds for `revoke` in the CLI / on an empty store'],
    () => rows(servers, startWithCutoffs),
  ],
  list: [
    'One user with 100,000 sessions, in ms',
    ['store', 'listing all', 'longest stall meanwhile', 'a page of 100'],
    () => rows(durable, longList),
  ],
};

const asked = process.argv.slice(2).filter((word) => word !== '--save');
if (asked.some((name) => !Object.hasOwn(PARTS, name)))
  throw new Error(`The parts are ${Object.keys(PARTS).join(', ')}.`);
// A part that is not run keeps its saved table.
const saved = readFileSync('docs/figures/stores.md', 'utf8').split(/\n(?=## )/);
const sections = [heading('Store figures', 'npm run bench:stores')];
for (const [name, [title, header, measure]] of Object.entries(PARTS)) {
  if (asked.length === 0 || asked.includes(name))
    sections.push(table(title, header, await measure()));
  else sections.push(...saved.filter((section) => section.startsWith(`## ${title}\n`)));
}
save('stores.md', sections.join('\n'));
console.log(`Took ${Math.round(performance.now() / 1000)} s.`);
