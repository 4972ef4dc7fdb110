// Gives the reference app a .env of its own, unless there is one.
import { execFileSync } from 'node:child_process';
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';

if (!existsSync('.env')) {
  execFileSync(process.execPath, ['dist/esm/cli/main.js', 'init'], {
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  // The app derives it from PORT, which may differ at the next start.
  writeFileSync('.env', readFileSync('.env', 'utf8').replace(/^AUTH_PUBLIC_URL=/m, '# $&'));
  console.log('Wrote .env, with fresh secrets and a SQLite store.');
} else if (!/^AUTH_DATA_KEYS/m.test(readFileSync('.env', 'utf8'))) {
  console.log('For authenticator apps, add to .env what "npx nest-gatehouse keygen data" prints.');
}
if (!/^AUTH_COOKIES=/m.test(readFileSync('.env', 'utf8'))) {
  appendFileSync('.env', '\nAUTH_COOKIES=refresh\n');
  console.log('Added AUTH_COOKIES=refresh to .env, since the pages need cookies.');
}
