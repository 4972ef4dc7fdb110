import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CHECKOUT = fileURLToPath(new URL('..', import.meta.url));
/** What every build depends on. npm rewrites the last one whenever it changes what is installed. */
const TOOLS = ['scripts', 'package.json', 'tsconfig.json', 'node_modules/.package-lock.json'];

function digest(paths) {
  const hash = createHash('sha1');
  const add = (path) => {
    const file = join(CHECKOUT, path);
    if (path.endsWith('.spec.ts') || !existsSync(file)) return;
    if (!statSync(file).isDirectory()) hash.update(`\0${path}\0`).update(readFileSync(file));
    else for (const name of readdirSync(file).sort()) add(`${path}/${name}`);
  };
  paths.forEach(add);
  return hash.digest('hex');
}

/**
 * Runs `build`, unless the inputs and the outputs have the content that its last success left.
 * Paths are from the root of the checkout.
 */
export async function buildOnce(name, { inputs, outputs }, build) {
  const stamp = join(CHECKOUT, 'dist/stamps', name);
  const source = digest([...TOOLS, ...inputs]);
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === source + digest(outputs)) return;
  await build();
  mkdirSync(join(stamp, '..'), { recursive: true });
  writeFileSync(stamp, source + digest(outputs));
}
