import { hash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { parse, resolve } from 'node:path';
import { build } from 'esbuild';

/** Native modules, and optional packages that the library or Nest loads on demand. */
const EXTERNAL = [
  '@node-rs/*',
  'libsql',
  'pg',
  'ioredis',
  '@simplewebauthn/*',
  '@grpc/*',
  '@nats-io/*',
  'amqp*',
  'kafkajs',
  'mqtt',
  'nats',
  'class-transformer',
  'class-validator',
  '@nestjs/platform-socket.io',
];

const bundles = new Map<string, Promise<string>>();

/**
 * The program, the built package and Nest in one file. Node takes over a second to load their 900
 * modules one by one, which is most of what a test with a child process costs. The file lasts until
 * the next build.
 */
export function bundled(program: string) {
  if (!bundles.has(program)) bundles.set(program, bundle(program));
  return bundles.get(program)!;
}

async function bundle(program: string) {
  const inputs = [program, 'dist/stamps/library', 'test/support/bundled.ts'];
  const version = hash('sha1', inputs.map((input) => readFileSync(input, 'utf8')).join());
  const file = resolve('dist/bundled', `${parse(program).name}-${version}.mjs`);
  if (existsSync(file)) return file;

  const { outputFiles } = await build({
    entryPoints: [resolve(program)],
    bundle: true,
    platform: 'node',
    format: 'esm',
    keepNames: true,
    external: EXTERNAL,
    // Its `paths` lead to the source, not to the built package.
    tsconfigRaw: {},
    banner: {
      js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
    },
    write: false,
  });
  // Another worker may be starting the same file.
  mkdirSync('dist/bundled', { recursive: true });
  writeFileSync(`${file}.${process.pid}`, outputFiles[0].contents);
  renameSync(`${file}.${process.pid}`, file);
  return file;
}
