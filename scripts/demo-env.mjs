// Gives the reference app a .env of its own, unless there is one.
import { execFileSync } from 'node:child_process';
import { appendFileSync, existsSync, readFileSync } from 'node:fs';

if (!existsSync('.env')) {
  execFileSync(process.execPath, ['dist/esm/cli/main.js', 'init'], {
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  console.log('Wrote .env, with fresh secrets and a SQLite store.');
} else if (!/^AUTH_DATA_KEYS/m.test(readFileSync('.env', 'utf8'))) {
  console.log('For authenticator apps, add to .env what "npx nest-gatehouse keygen data" prints.');
}
if (!/^AUTH_COOKIES=/m.test(readFileSync('.env', 'utf8')))
  appendFileSync(
    '.env',
    '\n# off: tokens in the body. refresh or all: in cookies, which the pages need.\nAUTH_COOKIES=refresh\n',
  );
