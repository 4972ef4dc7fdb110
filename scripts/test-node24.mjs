// Runs on Node 24 the tests that lean on Node itself: HTTP, crypto, SQLite and native modules.
// With --all it runs every test. Build first.
import { delimiter } from 'node:path';
import { installNode24 } from './node24.mjs';
import { run } from './shell.mjs';

const env = { ...process.env, PATH: installNode24() + delimiter + process.env.PATH };
run(
  'node',
  [
    '-e',
    'console.log(process.version); process.exitCode = Number(!process.version.startsWith("v24."))',
  ],
  { env },
);
const CLOSE_TO_NODE =
  'src/(common/[^/]+$|tokens/(keys/|[^/]+$)|transports/http/|accounts/passwords/)|/(guards|cookies|routes|sqlite|totp|passkeys|social|sockets)\\.e2e';
const choice = process.argv.includes('--all') ? [] : ['--testPathPatterns', CLOSE_TO_NODE];
run('npm', ['run', 'jest', '--', '--selectProjects', 'unit', 'e2e', ...choice], { env });
