// Builds nest-gatehouse-client as ESM and as CommonJS. `npm pack ./libs/client` runs it.
import { execFile } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { buildOnce } from './build-once.mjs';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
process.chdir(fileURLToPath(new URL('../libs/client', import.meta.url)));

const compile = (format, ...flags) =>
  promisify(execFile)(process.execPath, [
    tsc,
    '--noEmit',
    'false',
    '--outDir',
    `dist/${format}`,
    ...flags,
  ]);

async function build() {
  rmSync('dist', { recursive: true, force: true });
  await Promise.all([
    compile('esm'),
    compile('cjs', '--module', 'commonjs', '--moduleResolution', 'bundler'),
  ]);
  writeFileSync('dist/cjs/package.json', '{ "type": "commonjs", "sideEffects": false }\n');
}

const inputs = ['package.json', 'tsconfig.json', 'src'].map((name) => `libs/client/${name}`);
try {
  await buildOnce('client', { inputs, outputs: ['libs/client/dist'] }, build);
} catch (error) {
  console.error(error.stdout || error.message);
  process.exit(1);
}
