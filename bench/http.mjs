import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { CACHE_SIZE, rotated, scratch } from './shared.mjs';

export const [NONE, RECIPE, KEY_OBJECT, FAST, GLOBAL, STOCK, EMPTY] = [
  'none',
  'recipe',
  'recipe + KeyObject',
  'fast-jwt',
  'gatehouse global',
  "gatehouse AuthGuard('jwt')",
  'empty guard',
];
export const CONTENDERS = [NONE, RECIPE, KEY_OBJECT, FAST, GLOBAL, STOCK];
const CONNECTIONS = 32;
/** Milliseconds. A shared machine's speed drifts, and in short turns the contenders meet the same drift. */
const TURN = 50;
const TURNS_IN_ROUND = 10;
/** Rounds. A new process, or one that meets a new kind of request, has settled after about four. */
export const WARM_UP = 6;

/** What `race` sends: one of these headers in each request, and `body` if it is to POST. */
export function requests(name, headers, body) {
  const path = join(scratch, name);
  writeFileSync(path, headers.join('\n'));
  return { path, body };
}

export const bearers = (name, tokens, body) =>
  requests(
    name,
    tokens.map((token) => `Authorization: Bearer ${token}`),
    body,
  );

/** The server gets the first CPU and wrk the second. Logs are written, to the null device. */
export function spawnContender(adapter, name, node = process.execPath) {
  const env = { PATH: process.env.PATH, CACHE_SIZE };
  const child = spawn('taskset', ['-c', '0', node, 'bench/contender.mjs', adapter, name], {
    env,
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  const exited = once(child, 'exit');
  async function ask(message) {
    child.send(message);
    const [answer] = await Promise.race([once(child, 'message'), exited]);
    if (typeof answer !== 'object' || !answer) throw new Error(`${name} has stopped.`);
    return answer;
  }
  const server = {
    name,
    use: async (algorithm, keys) => Object.assign(server, await ask({ algorithm, ...keys })),
    tally: () => ask('tally'),
    stop: () => (child.disconnect(), exited),
  };
  return server;
}

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** A wrk that keeps its connections, and sends only in its turns. */
function client(server, { path, body }, status) {
  const wrk = `-c 1 wrk -t1 -c${CONNECTIONS} -d1h --timeout=30s -s bench/tokens.lua`.split(' ');
  const child = spawn('taskset', [...wrk, server.url, '--', path, status, ...(body ? [body] : [])]);
  const output = text(child.stdout);
  running.add(child);
  child.kill('SIGSTOP');
  return {
    async turn() {
      child.kill('SIGCONT');
      await sleep(TURN);
      child.kill('SIGSTOP');
    },
    async end() {
      child.kill('SIGCONT');
      // wrk ends only when its main thread is the one that gets the signal.
      const asking = setInterval(() => child.kill('SIGINT'), TURN);
      const { answered, failed } = JSON.parse((await output).trim().split('\n').at(-1));
      clearInterval(asking);
      running.delete(child);
      if (failed > 0 || answered === 0)
        throw new Error(`${server.name}: ${failed} of ${answered} answers were not ${status}.`);
    },
  };
}

/**
 * For each server, its requests per second of CPU time in each round. A round gives each server half
 * a second, and so does each of the `warmUp` rounds, which are not counted. Without `sent`, each
 * server gets its own.
 */
export async function race(servers, sent, { status = 200, warmUp = 1, rounds }) {
  const clients = servers.map((server) => client(server, sent ?? server.sent, status));
  const rates = servers.map(() => []);
  let before;
  for (let round = 0; round < warmUp + rounds; round++) {
    for (let turn = 0; turn < TURNS_IN_ROUND; turn++)
      for (const next of rotated(clients, round)) await next.turn();
    const after = await Promise.all(servers.map((server) => server.tally()));
    if (round >= warmUp)
      after.forEach(({ requests, seconds }, index) =>
        rates[index].push((requests - before[index].requests) / (seconds - before[index].seconds)),
      );
    before = after;
  }
  await Promise.all(clients.map((one) => one.end()));
  return rates;
}

const sum = (values) => values.reduce((total, value) => total + value, 0);

/** By totals: a median would leave out the turns in which the garbage is collected. */
export const share = (ours, theirs) => sum(ours) / sum(theirs);

/** Student's t for a 95% interval, by degrees of freedom. The last is a little wide for more. */
const T = [NaN, 12.71, 4.3, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26, 2.23, 2.2];

/** With a 95% interval, from how far each round lies off the overall ratio. */
export function shareWithError(ours, theirs) {
  const overall = share(ours, theirs);
  const squares = sum(ours.map((value, round) => (value - overall * theirs[round]) ** 2));
  const error = Math.sqrt((squares * ours.length) / (ours.length - 1)) / sum(theirs);
  return `${overall.toFixed(2)} ±${((T[ours.length - 1] ?? T.at(-1)) * error).toFixed(2)}`;
}
