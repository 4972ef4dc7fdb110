// Where a request's time goes on Fastify: this module with parts of its work left out, beside what Nest itself charges.
import {
  bearers,
  EMPTY,
  FAST,
  GLOBAL,
  NONE,
  race,
  shareWithError,
  spawnContender,
  WARM_UP,
} from './http.mjs';
import { heading, issueTokens, newKeys, save, table } from './shared.mjs';

const keys = newKeys('HS256');
const tokens = await issueTokens(keys.settings, 1000);

/** Two processes of each app, since equal ones differ by as much as some of these steps do. */
async function ladder(title, sent, steps) {
  const servers = await Promise.all(
    Object.values(steps).flatMap((name) =>
      [0, 1].map(() => spawnContender('Fastify', name).use('HS256', keys)),
    ),
  );
  const rates = await race(servers, sent, { warmUp: WARM_UP, rounds: 12 });
  await Promise.all(servers.map((server) => server.stop()));
  const both = (step) => rates[2 * step].map((rate, round) => rate + rates[2 * step + 1][round]);
  return table(
    title,
    ['app', 'share of no authentication'],
    Object.keys(steps)
      .map((label, step) => [label, shareWithError(both(step), both(0))])
      .slice(1),
  );
}

const sections = [
  heading('Where the time goes', 'npm run bench -- costs'),
  await ladder('A bearer GET', bearers('get', tokens), {
    none: NONE,
    'a guard that returns true': EMPTY,
    'this module, on an open route': 'gatehouse public',
    'this module': GLOBAL,
    'a fast-jwt guard with its cache': FAST,
  }),
  await ladder('A small POST', bearers('post', tokens, '{"name":"Ann"}'), {
    none: NONE,
    'a guard and an interceptor that do nothing': 'empty enhancers',
    'the same, with a line to the Logger, written by itself': 'empty enhancers + line',
    "this module, with `audit.requests: 'marked'`": 'gatehouse unaudited',
    'this module, making the event, with no sink': 'gatehouse without sinks',
    'this module': GLOBAL,
  }),
];
save('costs.md', sections.join('\n'));
