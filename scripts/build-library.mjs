// Builds the library twice: a Nest 11 app's default Jest can load CommonJS only, Nest 12 is ESM.
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { buildOnce } from './build-once.mjs';

const require = createRequire(import.meta.url);
try {
  require.resolve('typescript');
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

/** Both formats read the same declarations of other packages, which are parsed once. */
const parsed = new Map();

/** As `tsc -p` does. */
function compile(project) {
  const ts = require('typescript');
  const { options, fileNames, errors } = ts.getParsedCommandLineOfConfigFile(project, {}, ts.sys);
  const host = ts.createCompilerHost(options);
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
  const parse = host.getSourceFile;
  host.getSourceFile = (file, how, ...rest) => {
    if (!file.endsWith('.d.ts')) return parse(file, how, ...rest);
    const key = `${how.impliedNodeFormat} ${file}`;
    if (!parsed.has(key)) parsed.set(key, parse(file, how, ...rest));
    return parsed.get(key);
  };
  const program = ts.createProgram(fileNames, options, host);
  const problems = [
    ...errors,
    ...program.getOptionsDiagnostics(),
    ...program.getSyntacticDiagnostics(),
    ...program.getGlobalDiagnostics(),
    ...program.getSemanticDiagnostics(),
    ...program.emit().diagnostics,
  ];
  if (problems.length > 0) throw new Error(ts.formatDiagnostics(problems, host));
}

async function build() {
  for (const format of ['esm', 'cjs']) {
    rmSync(`dist/${format}`, { recursive: true, force: true });
    compile(`libs/auth/tsconfig.${format}.json`);
    await bundleOpenId(format);
  }
  await embedPages();
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  chmodSync('dist/esm/cli/main.js', 0o755);
}

try {
  const inputs = ['libs/auth', 'libs/pages', 'libs/client/src', 'libs/client/tsconfig.json'];
  await buildOnce('library', { inputs, outputs: ['dist/esm', 'dist/cjs'] }, build);
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
