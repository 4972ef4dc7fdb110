// Installs better-auth outside the project, once for all parts.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { install, scratchFolder } from '../scripts/shell.mjs';

export const FOLDER = scratchFolder();
writeFileSync(join(FOLDER, 'package.json'), '{ "private": true }');
install(FOLDER, '--ignore-scripts', 'better-auth@1');
export const { version } = JSON.parse(
  readFileSync(join(FOLDER, 'node_modules/better-auth/package.json')),
);
