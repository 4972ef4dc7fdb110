// Builds the library twice: a Nest 11 app's default Jest can load CommonJS only, Nest 12 is ESM.
import { execFile } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { buildOnce } from './build-once.mjs';

let tsc;
try {
  tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
} catch {
  console.error('TypeScript is not installed. Run "npm install" first.');
  process.exit(1);
}

const OPENID = 'features/social/openid';

function licenceOf(folder) {
  const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const file = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
  if (!file) throw new Error(`${name} has no licence file, so it cannot be bundled.`);
  return `${name} ${version}\n\n${readFileSync(`${folder}/${file}`, 'utf8').trim()}`;
}

/** Puts openid-client, which is ESM only, and the licences of all that it brings, in place of its re-export. */
async function bundleOpenId(format) {
  const esbuild = await import('esbuild');
  const { metafile, outputFiles } = await esbuild.build({
    entryPoints: [`libs/auth/src/${OPENID}.ts`],
    bundle: true,
    format,
    platform: 'node',
    target: 'node20',
    metafile: true,
    write: false,
  });
  const folders = Object.keys(metafile.inputs).flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  );
  const licences = [...new Set(folders)].sort().map(licenceOf).join('\n\n');
  // Bundlers keep a comment that starts with "!".
  writeFileSync(`dist/${format}/${OPENID}.js`, `/*!\n${licences}\n*/\n${outputFiles[0].text}`);
  // These name its types, which users do not have. No public type leads to them.
  for (const name of ['openid', 'providers/code-flow', 'providers/oidc-connection'])
    rmSync(`dist/${format}/features/social/${name}.d.ts`);
}

async function build(format) {
  rmSync(`dist/${format}`, { recursive: true, force: true });
  await promisify(execFile)(process.execPath, [tsc, '-p', `libs/auth/tsconfig.${format}.json`]);
  await bundleOpenId(format);
}

async function buildBoth() {
  await Promise.all([build('esm'), build('cjs')]);
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  chmodSync('dist/esm/cli/main.js', 0o755);
}

try {
  await buildOnce(
    'library',
    { inputs: ['libs/auth'], outputs: ['dist/esm', 'dist/cjs'] },
    buildBoth,
  );
} catch (error) {
  console.error(error.stdout || error.message);
  process.exit(1);
}
