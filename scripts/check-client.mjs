// Packs nest-gatehouse-client, and checks what a user gets: its manifest, its types, its size, and
// that it loads on a server.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { install, run, scratchFolder } from './shell.mjs';

const NAME = 'nest-gatehouse-client';
const MAX_BYTES = 5120;
const ENTRIES = Object.keys(JSON.parse(readFileSync('libs/client/package.json', 'utf8')).exports)
  .filter((path) => path !== './package.json')
  .map((path) => NAME + path.slice(1));

const cwd = scratchFolder();
run('npm', ['pack', './libs/client', '--loglevel=error', '--pack-destination', cwd]);
const tarball = join(cwd, readdirSync(cwd)[0]);
run('npx', ['publint', '--strict', tarball]);
run('npx', ['attw', tarball]);

writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
install(cwd, tarball);
const installed = readdirSync(join(cwd, 'node_modules')).filter((name) => !name.startsWith('.'));
if (installed.join() !== NAME) throw new Error(`It installs more than itself: ${installed}`);

/** "neutral" has no Node modules, like a browser or an edge runtime. */
function gzippedSize(entry) {
  const { outputFiles } = buildSync({
    stdin: { contents: `export * from '${entry}'`, resolveDir: cwd },
    bundle: true,
    minify: true,
    platform: 'neutral',
    external: ['react', '@simplewebauthn/browser'],
    write: false,
  });
  const { length } = gzipSync(outputFiles[0].contents, { level: 9 });
  console.log(`${entry}: ${length} bytes, minified and gzipped`);
  return length;
}
const [core] = ENTRIES.map(gzippedSize);
if (core >= MAX_BYTES) throw new Error(`The core must stay under ${MAX_BYTES} bytes.`);

// The oldest React that it supports. The process must also end by itself, with a retry pending.
install(cwd, 'react@18', 'react-dom@18', '@simplewebauthn/browser');
const program = (load) => `(async () => {
  const assert = ${load}('node:assert');
  const { createAuthClient } = ${load}('${NAME}');
  const { AuthProvider, RequireAuth } = ${load}('${NAME}/react');
  const { createServerAuth } = ${load}('${NAME}/next');
  const { createElement: h } = ${load}('react');
  const { renderToString } = ${load}('react-dom/server');
  for (const entry of ${JSON.stringify(ENTRIES)})
    assert.ok(Object.values(${load}(entry)).some((value) => typeof value === 'function'), entry);
  const baseUrl = 'https://api.example.test';
  const client = createAuthClient({ baseUrl, fetch: () => Promise.reject(new Error('offline')) });
  const page = h(AuthProvider, { client }, h(RequireAuth, { loading: 'wait' }, 'secret'));
  assert.equal(renderToString(page), 'wait');
  await assert.rejects(client.ready(), /offline/);
  assert.equal(await createServerAuth({ baseUrl, headers: () => new Headers() }).getUser(), null);
})();`;
for (const [file, load] of Object.entries({ 'app.mjs': 'await import', 'app.cjs': 'require' })) {
  writeFileSync(join(cwd, file), program(load));
  run('node', [file], { cwd, timeout: 60_000 });
}
