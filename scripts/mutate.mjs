// Switches off each check of the security-critical folders in turn, in a copy, and lists those that
// no test misses. Arguments choose mutants by part of their id.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  appendFileSync,
  cpSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { FEATURES } from './features.mjs';
import { instrument } from './mutants.mjs';
import { scratchFolder } from './shell.mjs';

const OAUTH = 'features/oauth/';
const GUARDS = ['src/guards/', 'http/parsers', 'test/guards/[^/]+$', 'test/transports/', OAUTH];
const TOKENS = ['src/(tokens|sessions|monitoring)/', 'cookies.e2e', 'step-up.e2e', OAUTH];
const ACCOUNTS = ['src/(accounts|features)/', 'test/accounts/', 'test/features/(?!pages/)'];
/** The tests for each folder. */
const SUITES = {
  tokens: [...TOKENS, 'test/accounts/'],
  sessions: TOKENS,
  guards: [...GUARDS, 'test/guards/recipe/'],
  accounts: [...ACCOUNTS, 'recipe/migration'],
  ...Object.fromEntries(
    FEATURES.map((name) => [`features/${name}`, [`features/${name}/`, 'test/accounts/']]),
  ),
  'features/oauth': [OAUTH],
};

const cwd = scratchFolder();
for (const name of [
  'libs',
  'src',
  'test',
  'scripts',
  'package.json',
  'tsconfig.json',
  'jest.config.mjs',
])
  cpSync(name, join(cwd, name), { recursive: true });
// Some tests start the built command line, or read the manual.
for (const name of ['node_modules', 'dist', 'docs']) symlinkSync(resolve(name), join(cwd, name));

cpSync('scripts/mutant-observer.mjs', join(cwd, 'test/support/observer.ts'));
appendFileSync(join(cwd, 'test/support/setup.ts'), "import './observer.js';\n");

async function passes(args, MUTANT, timeout) {
  const jest = [
    'node_modules/jest/bin/jest.js',
    '--bail',
    '--forceExit',
    '--selectProjects',
    'unit',
    'e2e',
  ];
  const child = spawn(process.execPath, ['--experimental-vm-modules', ...jest, ...args], {
    cwd,
    env: { ...process.env, MUTANT },
    stdio: ['ignore', 'ignore', MUTANT === '' ? 'inherit' : 'ignore'],
    timeout,
  });
  return (await once(child, 'exit'))[0] === 0;
}

/** Runs the tests once. Gives, for a mutant, the files with the tests that it could change, the quickest first. */
async function observe(patterns) {
  if (
    !(await passes(['--json', '--outputFile=report.json', '--testPathPatterns', ...patterns], ''))
  )
    throw new Error('The tests fail without any mutant.');
  const read = (name) => readFileSync(join(cwd, name), 'utf8');
  const seen = read('observed.jsonl').trim().split('\n').map(JSON.parse);
  const { testResults } = JSON.parse(read('report.json'));
  return (mutant) => {
    const places = seen.filter(([id]) => id === mutant);
    return testResults
      .map(({ name: file, assertionResults }) => {
        const tests = assertionResults.filter(({ fullName }) =>
          places.some(([, path, name]) => path === file && (name ?? fullName) === fullName),
        );
        const time = tests.reduce((sum, { duration }) => sum + duration, 0);
        return { file, names: tests.map(({ fullName }) => fullName), time };
      })
      .filter(({ names }) => names.length > 0)
      .sort((one, other) => one.time / one.names.length - other.time / other.names.length);
  };
}

async function survives({ id }) {
  for (const { file, names } of testsFor(id)) {
    const exactly = names.map((name) => `^${name.replace(/[^\w ]/g, '\\$&')}$`).join('|');
    if (!(await passes(['--runInBand', '-t', exactly, '--runTestsByPath', file], id, 180_000)))
      return false;
  }
  return true;
}

const all = Object.keys(SUITES).flatMap((folder) =>
  readdirSync(join('libs/auth/src', folder), { recursive: true })
    .filter((name) => name.endsWith('.ts') && !name.endsWith('.spec.ts'))
    .flatMap((name) => {
      const path = join(cwd, 'libs/auth/src', folder, name);
      const { text, mutants } = instrument(`${folder}/${name}`, readFileSync(path, 'utf8'));
      writeFileSync(path, text);
      return mutants.map((mutant) => ({ ...mutant, folder }));
    }),
);
const chosen = process.argv.slice(2);
const waiting = all.filter(
  ({ id }) => chosen.length === 0 || chosen.some((part) => id.includes(part)),
);
const total = waiting.length;
console.log(`${total} mutants`);
const testsFor = await observe([...new Set(waiting.flatMap(({ folder }) => SUITES[folder]))]);

let survivors = 0;
await Promise.all(
  Array.from({ length: availableParallelism() }, async () => {
    for (let mutant; (mutant = waiting.shift());) {
      const survived = await survives(mutant);
      survivors += Number(survived);
      console.log(`${survived ? 'SURVIVED' : 'killed'} ${mutant.id} ${mutant.code}`);
    }
  }),
);
console.log(
  `${total - survivors} of ${total} killed. A survivor is a missing test, a shortcut, or a check that another one covers.`,
);
