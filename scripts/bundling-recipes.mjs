// Follows the recipes of docs/bundling.md, taking their text from that page.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { install, run, scratchFolder } from './shell.mjs';

function recipe(language) {
  const page = readFileSync('docs/bundling.md', 'utf8');
  return new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'ms').exec(page)[1];
}

/** Installs the last commit of this checkout, and `packages`, into the app. */
export function installWithPnpm(cwd, packages) {
  const tools = scratchFolder();
  writeFileSync(join(tools, 'package.json'), '{}');
  install(tools, 'pnpm@10');
  const commit = execFileSync('git', ['rev-parse', 'HEAD'], { encoding: 'utf8' }).trim();
  const filled = (text) => text.replace('URL#COMMIT', `${pathToFileURL(process.cwd())}#${commit}`);
  writeFileSync(join(cwd, 'pnpm-workspace.yaml'), filled(recipe('yaml')));
  // The app's own list has the versions of its Nest.
  const [, command, ...named] = filled(recipe('sh')).trim().split(' ');
  const rest = named.filter((name) => !packages.some((own) => own.startsWith(`${name}@`)));
  run(
    join(tools, 'node_modules/.bin/pnpm'),
    [
      command,
      // At a lower log level, pnpm hides why the `npm install` that builds the package failed.
      '--reporter=append-only',
      // That install inherits this. Without it, it downloads a thousand packages and their metadata
      // again, and npm gives up on the first metadata response that is cut short.
      '--prefer-offline',
      '--store-dir',
      join(tools, 'store'),
      ...rest,
      ...packages,
    ],
    { cwd },
  );
}

/** Bundles the compiled app, and runs it in a folder with no node_modules above it. */
export function checkBundle(app) {
  const cwd = scratchFolder();
  const bundle = (entry) => {
    writeFileSync(
      join(app, 'bundle.mjs'),
      recipe('js').replace('dist/main.js', `dist/${entry}.js`),
    );
    run('node', ['bundle.mjs'], { cwd: app });
    cpSync(join(app, 'bundle/main.mjs'), join(cwd, `${entry}.mjs`));
  };
  const inMemory = { ...process.env, AUTH_STORE_URL: 'memory:' };
  const stopsFor = (name, env) => {
    const { status, stderr } = spawnSync('node', ['main.mjs'], { cwd, env, encoding: 'utf8' });
    assert.notEqual(status, 0, `The bundle ran without ${name}.`);
    assert.match(stderr, new RegExp(`native module "${name}".*npm install ${name}`));
  };
  cpSync(join(app, '.env'), join(cwd, '.env'));
  writeFileSync(join(cwd, 'package.json'), '{}');

  bundle('tokens-only');
  run('node', ['tokens-only.mjs'], { cwd, env: inMemory });

  bundle('main');
  stopsFor('@node-rs/argon2', inMemory);
  install(cwd, '@node-rs/argon2', '@node-rs/bcrypt', 'libsql');
  run('node', ['main.mjs'], { cwd });

  // As when node_modules came from another platform: the package is there, and its binary is not.
  rmSync(join(cwd, 'node_modules/@libsql'), { recursive: true });
  stopsFor('libsql', process.env);
  for (const binary of readdirSync(join(cwd, 'node_modules/@node-rs')))
    if (binary.startsWith('bcrypt-'))
      rmSync(join(cwd, 'node_modules/@node-rs', binary), { recursive: true });
  stopsFor('@node-rs/bcrypt', inMemory);
}
