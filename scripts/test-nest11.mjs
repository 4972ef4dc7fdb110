// Runs the tests in a copy of the checkout that has Nest 11 and the oldest supported ioredis major.
// Without --all it leaves out those that do not depend on Nest.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { install, run, scratchFolder } from './shell.mjs';

const cwd = scratchFolder();
const files = execFileSync(
  'git',
  ['ls-files', '-z', '--cached', '--others', '--exclude-standard'],
  { encoding: 'utf8' },
)
  .split('\0')
  .filter(Boolean);
for (const file of files) cpSync(file, join(cwd, file));

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const versions = {
  '@nestjs/config': '4',
  '@nestjs/graphql': '13',
  '@nestjs/apollo': '13',
  '@nestjs/mercurius': '13',
  '@nestjs/cache-manager': '3',
  '@nestjs/throttler': '6',
  '@fastify/static': '9',
  ioredis: '5',
};
for (const name of Object.keys(manifest.devDependencies)) {
  const version = versions[name] ?? (name.startsWith('@nestjs/') ? '11' : undefined);
  if (version) manifest.devDependencies[name] = version;
}
writeFileSync(join(cwd, 'package.json'), JSON.stringify(manifest));
// Some of Nest 11's packages name an older TypeScript or Apollo Server as a peer.
install(cwd, '--ignore-scripts', '--legacy-peer-deps');
const WITHOUT_NEST =
  '/libs/|/test/(client|cli|stores)/|/(life|races|recovery|ownership|login-methods|migration|documented-options|return-urls|return-path|providers)\\.e2e';
const choice = process.argv.includes('--all') ? [] : ['--testPathIgnorePatterns', WITHOUT_NEST];
run('npm', ['test', '--', ...choice], { cwd });
// For ioredis. PostgreSQL's driver is the same here as in test:stores.
const contract = ['--testPathPatterns', 'contract', '-t', '^(?!PostgreSQL |PgBouncer )'];
run('npm', ['run', 'jest', '--', '--selectProjects', 'stores', ...contract], { cwd });
