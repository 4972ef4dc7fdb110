import { readFileSync } from 'node:fs';

const { exports } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));

/** The features' folders, as package.json exports them. */
export const FEATURES = Object.values(exports).flatMap(
  (entry) => /\/features\/([^/]+)\//.exec(entry.import?.default)?.[1] ?? [],
);
