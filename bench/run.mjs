// The side-by-side benchmark. It needs Linux, two CPUs, wrk and taskset. Arguments choose its parts.
import { spawnSync } from 'node:child_process';

const USUAL = ['paths', 'algorithms', 'better-auth', 'members'];
const PARTS = [...USUAL, 'costs'];

for (const program of ['wrk', 'taskset'])
  if (spawnSync(program, ['--version']).error)
    throw new Error(`The benchmark needs ${program} on the PATH.`);

const chosen = process.argv.slice(2).filter((word) => !word.startsWith('--'));
if (!chosen.every((part) => PARTS.includes(part)))
  throw new Error(`The parts are ${PARTS.join(', ')}.`);
for (const part of chosen.length > 0 ? chosen : USUAL) await import(`./${part}.mjs`);
console.log(`Took ${Math.round(performance.now() / 1000)} s.`);
