// Builds the library twice: a Nest 11 app's default Jest can load CommonJS only, Nest 12 is ESM.
import { execFile } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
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
const BROWSER_CODE = 'features/pages/browser-code';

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

/** Puts the pages' script and styles in place of the code that bundles them. */
async function embedPages() {
  const { browserCode } = await import(pathToFileURL(`dist/esm/${BROWSER_CODE}.js`).href);
  const { script, style } = await browserCode();
  const licence = licenceOf('node_modules/@simplewebauthn/browser');
  const code = JSON.stringify({ script: `/*!\n${licence}\n*/\n${script}`, style });
  for (const [format, name] of [
    ['esm', 'export const browserCode'],
    ['cjs', 'exports.browserCode'],
  ])
    writeFileSync(`dist/${format}/${BROWSER_CODE}.js`, `${name} = async () => (${code});\n`);
}

async function build(format) {
  rmSync(`dist/${format}`, { recursive: true, force: true });
  await promisify(execFile)(process.execPath, [tsc, '-p', `libs/auth/tsconfig.${format}.json`]);
  await bundleOpenId(format);
}

async function buildBoth() {
  // The tests' bundles of the last build.
  rmSync('dist/bundled', { recursive: true, force: true });
  await Promise.all([build('esm'), build('cjs')]);
  await embedPages();
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  chmodSync('dist/esm/cli/main.js', 0o755);
}

try {
  const inputs = ['libs/auth', 'libs/pages', 'libs/client/src', 'libs/client/tsconfig.json'];
  await buildOnce('library', { inputs, outputs: ['dist/esm', 'dist/cjs'] }, buildBoth);
} catch (error) {
  console.error(error.stdout || error.message);
  process.exit(1);
}
