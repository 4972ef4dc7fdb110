// Runs test/upgrade: each release and today's package on the same stores, and check:api's own tests.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { buildRelease, buildToday, RELEASES } from './versions.mjs';
import { run } from './shell.mjs';

const released = {};
for (const release of RELEASES) released[release.version] = await buildRelease(release);
const today = buildToday();
for (const folder of [...Object.values(released), today])
  cpSync('test/upgrade/instance.mjs', join(folder, 'test/upgrade/instance.mjs'));
run(
  process.execPath,
  [
    '--test',
    '--test-reporter=spec',
    '--test-concurrency=2',
    'test/upgrade/stores.test.mjs',
    'test/upgrade/data.test.mjs',
    'test/upgrade/api-check.test.mjs',
  ],
  { env: { ...process.env, RELEASE_FOLDERS: JSON.stringify(released), TODAY_FOLDER: today } },
);
