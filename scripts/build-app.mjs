// Builds the reference app against the built library.
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { build } from 'esbuild';
import { buildOnce } from './build-once.mjs';

const nest = createRequire(import.meta.url).resolve('@nestjs/cli/bin/nest.js');

/** Puts the client beside the reference page, which has no bundler of its own. */
const bundleClient = () =>
  build({
    entryPoints: ['libs/client/src/index.ts'],
    outfile: 'dist/app/page/assets/client.js',
    bundle: true,
    format: 'esm',
    logLevel: 'warning',
  });

const inputs = [
  'src',
  'nest-cli.json',
  'tsconfig.app.json',
  'dist/esm',
  'libs/client/src',
  'libs/client/tsconfig.json',
];
await buildOnce('app', { inputs, outputs: ['dist/app'] }, async () => {
  execFileSync(process.execPath, [nest, 'build'], { stdio: 'inherit' });
  await bundleClient();
});
