// Sets up test/consumer as an app of one Nest version, and runs it.
import assert from 'node:assert/strict';
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { FEATURES } from './features.mjs';
import { run, scratchFolder } from './shell.mjs';

const nest = (version, ...names) => names.map((name) => `@nestjs/${name}@${version}`);
const core = ['common', 'core', 'platform-express', 'testing'];
const shared = ['reflect-metadata', 'rxjs', '@types/node@20', '@types/passport', 'esbuild'];
// As `nest new` writes it.
const jest = {
  moduleFileExtensions: ['js', 'json', 'ts'],
  rootDir: 'src',
  testRegex: '.*\\.spec\\.ts$',
  transform: { '^.+\\.(t|j)s$': 'ts-jest' },
  testEnvironment: 'node',
};
const jestPackages = (version) => [`jest@${version}`, `@types/jest@${version}`, 'ts-jest@29'];

const nest10 = {
  nest: 10,
  type: 'commonjs',
  packages: [...nest(10, ...core), 'typescript@5', ...jestPackages(29)],
  jest,
  // Nest 10's template resolves modules the old way, which does not read `exports`.
  compilerOptions: {
    module: 'commonjs',
    target: 'ES2021',
    isolatedModules: false,
    types: ['node', 'jest'],
    skipLibCheck: true,
  },
};
/** What each app has before it installs this package. */
const APPS = {
  nest12: { nest: 12, type: 'module', packages: [...nest(12, ...core), 'typescript@6.0'] },
  nest11: {
    nest: 11,
    type: 'commonjs',
    packages: [...nest(11, ...core), 'typescript@5', ...jestPackages(30)],
    jest,
  },
  nest10,
  'nest10-with-oldest-peers': {
    ...nest10,
    packages: [...nest10.packages, ...nest(10, 'jwt', 'passport'), '@nestjs/config@3'],
  },
};
const COMPILER_OPTIONS = {
  module: 'nodenext',
  target: 'ES2023',
  strict: true,
  isolatedModules: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  types: ['node'],
  rootDir: 'src',
  outDir: 'dist',
};
const OPTIONAL_PEERS = [
  'pg',
  'ioredis',
  'nodemailer',
  '@nestjs/websockets',
  '@nestjs/microservices',
  '@nestjs/graphql',
  '@nestjs/swagger',
  '@simplewebauthn/server',
];
/** What only features may load, as parts of a file's address. */
const OF_FEATURES = [
  ...FEATURES.map((name) => `/features/${name}/`),
  '/node_modules/otpauth/',
  '/node_modules/uqr/',
];

/** Runs a program, and gives those of `OF_FEATURES` that it loaded. V8's coverage sees both module formats. */
function featureCodeLoadedBy(program, cwd) {
  const folder = scratchFolder();
  run('node', [program], { cwd, env: { ...process.env, NODE_V8_COVERAGE: folder } });
  const files = readdirSync(folder)
    .flatMap((name) => JSON.parse(readFileSync(join(folder, name), 'utf8')).result)
    .map(({ url }) => url);
  return OF_FEATURES.filter((part) => files.some((file) => file.includes(part)));
}

/** Writes the app's files, and gives its Nest version and the packages that it starts with. */
export function createApp(name, cwd) {
  const { nest, type, packages, jest, compilerOptions } = APPS[name];
  cpSync('test/consumer', join(cwd, 'src'), { recursive: true });
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ name, private: true, type, jest }));
  writeFileSync(
    join(cwd, 'tsconfig.json'),
    JSON.stringify({
      compilerOptions: { ...COMPILER_OPTIONS, ...compilerOptions },
      exclude: ['**/*.spec.ts'],
    }),
  );
  return { nest, packages: [...packages, ...shared] };
}

export function checkApp(name, cwd) {
  const stray = OPTIONAL_PEERS.find((peer) => existsSync(join(cwd, 'node_modules', peer)));
  if (stray) throw new Error(`The optional peer ${stray} was installed.`);
  const bin = (program, ...args) => run(join(cwd, 'node_modules/.bin', program), args, { cwd });
  bin('nest-gatehouse', 'init');
  bin('tsc');
  assert.deepEqual(featureCodeLoadedBy('dist/main.js', cwd), []);
  assert.deepEqual(featureCodeLoadedBy('dist/features-main.js', cwd), OF_FEATURES);
  if (APPS[name].jest) bin('jest');
}
