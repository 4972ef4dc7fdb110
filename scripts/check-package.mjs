// Installs the package into apps outside the checkout, from a tarball and from the last commit.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkBundle, installWithPnpm } from './bundling-recipes.mjs';
import { checkApp, createApp } from './consumer-apps.mjs';
import { installByReadme } from './readme-install.mjs';
import { install, run, scratchFolder } from './shell.mjs';

const scratch = scratchFolder();
run('npm', ['pack', '--loglevel=error', '--pack-destination', scratch]);
const tarball = join(scratch, readdirSync(scratch)[0]);
run('npx', ['publint', '--strict', tarball]);
run('npx', ['attw', tarball]);

const withNpm =
  (source) =>
  (cwd, { nest, packages }) => {
    install(cwd, ...packages);
    installByReadme(cwd, nest, source);
  };
const ORIGINS = {
  tarball: withNpm(tarball),
  git: withNpm(`git+${pathToFileURL(process.cwd())}`),
  'git with pnpm': (cwd, { packages }) => installWithPnpm(cwd, packages),
};
// Each app and each origin at least once. An install from git builds the package, which is slow.
const CASES = [
  { app: 'nest12', origin: 'tarball', bundled: true },
  { app: 'nest11', origin: 'git', bundled: true },
  { app: 'nest10', origin: 'tarball' },
  { app: 'nest10-with-oldest-peers', origin: 'tarball' },
  { app: 'nest12', origin: 'git with pnpm' },
];

for (const [index, { app, origin, bundled }] of CASES.entries()) {
  console.log(`\n${app} from ${origin}`);
  const cwd = join(scratch, `app${index}`);
  ORIGINS[origin](cwd, createApp(app, cwd));
  checkApp(app, cwd);
  if (bundled) checkBundle(cwd);
}
