// Follows docs/getting-started.md outside the checkout, taking its commands and files from that page.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { MODULE_CODE } from '../dist/esm/cli/init/module-code.js';
import { run, scratchFolder } from './shell.mjs';

const MAX_OWN_LINES = 20;
const guide = readFileSync('docs/getting-started.md', 'utf8');
const folder = scratchFolder();
for (const source of ['.', './libs/client'])
  run('npm', ['pack', source, '--loglevel=error', '--pack-destination', folder]);

// The guide's ports may be in use here. These are held until the servers start.
const placeholders = [0, 1].map(() => createServer().listen(0, '127.0.0.1'));
await Promise.all(placeholders.map((server) => once(server, 'listening')));
const [api, web] = placeholders.map((server) => server.address().port);
function localise(path) {
  const text = readFileSync(join(folder, path), 'utf8')
    .replace(/\b3000\b/g, api)
    .replace(/\b5173\b/g, web)
    .replace(/\.listen\((.*)\)/, ".listen($1, '127.0.0.1')");
  writeFileSync(join(folder, path), text);
}

// npm's own variables would make these commands act on this checkout.
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_config_local_prefix|PORT)$/.test(name)),
  ),
  npm_config_yes: 'true',
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};
const started = performance.now();
let ownLines = 0;
for (const [, language, text] of guide.matchAll(/^```(\w+)\n([^]*?)^```/gm)) {
  if (language === 'sh') {
    run('bash', ['-ec', text], { cwd: folder, env });
    continue;
  }
  const [, path, code] = /^\/\/ (\S+)\n([^]*)/.exec(text);
  const generated = readFileSync(join(folder, path), 'utf8').split('\n');
  const isOwn = (line, at, all) =>
    !line.startsWith('import ') &&
    line !== '' &&
    all.slice(0, at + 1).filter((one) => one === line).length >
      generated.filter((one) => one === line).length;
  if (path.startsWith('shop/src/')) ownLines += code.split('\n').filter(isOwn).length;
  writeFileSync(join(folder, path), code);
  localise(path);
}
localise('shop/.env');
assert.ok(ownLines <= MAX_OWN_LINES, `The guide has ${ownLines} lines of its own server code.`);
assert.ok(
  guide.includes(/const auth = [^]*?\n\}\);/.exec(MODULE_CODE)[0]),
  'init prints another module.',
);

for (const [app, script] of [
  ['shop', 'test:e2e'],
  ['shop', 'build'],
  ['web', 'build'],
])
  run('npm', ['run', script], { cwd: join(folder, app), env });
await Promise.all(placeholders.map((server) => once(server.close(), 'close')));
run('npm', ['run', '--silent', 'jest', '--', '--selectProjects', 'guide'], {
  env: { ...process.env, GUIDE_DIR: folder, GUIDE_WEB_PORT: web },
});
const seconds = Math.round((performance.now() - started) / 1000);
console.log(
  `The guide took ${seconds} s, with ${ownLines} lines of its own server code besides imports.`,
);
