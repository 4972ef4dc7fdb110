import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from '@jest/globals';
import { FEATURES } from '../../scripts/features.mjs';
import { FOLDERS, importOrder } from '../../scripts/import-order.mjs';

const SOURCE = 'libs/auth/src';

/** What the linter's rule says of one import. */
function verdict(file: string, value: string) {
  const messages: string[] = [];
  const report = ({ message }: any) => messages.push(message);
  const visitors = importOrder.create({ filename: posix.resolve(SOURCE, file), report });
  for (const [selector, visit] of Object.entries<any>(visitors))
    if (/^(Program|Import)/.test(selector)) visit({ source: { value } });
  return messages.join();
}

test.each([
  ['tokens/keys/a.ts', '../../common/clock.js', /^$/],
  ['tokens/keys/a.ts', '../../sessions/grant.js', /only from common, tokens\./],
  ['tokens/a.ts', '../index.js', /only from common, tokens\./],
  ['tokens/a.ts', 'nest-gatehouse/totp', /by its path/],
  ['thirteenth/a.ts', 'node:fs', /Put this file in one of/],
  ['features/new/a.ts', '../kit/helpers.js', /^$/],
  ['features/new/a.ts', './parts/b.js', /^$/],
  ['features/new/a.ts', '../../common/clock.js', /only its own files and those in features\/kit/],
  ['features/new/a.ts', '../totp/codes.js', /the feature totp/],
  ['module/a.ts', '../features/totp/index.js', /the feature totp/],
  ['testing/a.ts', '../features/totp/codes.js', /^$/],
])('the linter on %s importing %s', (file, name, expected) => {
  expect(verdict(file, name)).toMatch(expected);
});

test('there are at most twelve folders, six files in the kit, and an entry point for each feature', () => {
  expect(FOLDERS.length).toBeLessThanOrEqual(12);
  expect(readdirSync(`${SOURCE}/features/kit`).length).toBeLessThanOrEqual(6);
  expect(readdirSync(`${SOURCE}/features`).sort()).toEqual([...FEATURES, 'kit'].sort());
});

test('no files import each other in a circle', () => {
  const done = new Set<string>();
  const circles: string[] = [];
  function visit(file: string, path: string[]) {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (done.has(file)) return;
    done.add(file);
    const text = readFileSync(`${SOURCE}/${file}`, 'utf8');
    for (const [, name] of text.matchAll(
      /^(?:import|export) (?!type )[^;]*? from '(\.[^']*)\.js'/gm,
    ))
      visit(posix.join(posix.dirname(file), `${name}.ts`), [...path, file]);
  }
  for (const file of readdirSync(SOURCE, { recursive: true }) as string[])
    if (/(?<!\.spec)\.ts$/.test(file)) visit(file.replaceAll('\\', '/'), []);
  expect(done.size).toBeGreaterThan(200);
  expect(circles).toEqual([]);
});
