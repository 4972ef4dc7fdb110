import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from '../../common/config/attempt.js';
import { readTextFile } from '../../common/config/text-file.js';

/** Empty for a file that cannot be read: `init` only takes hints from the app. */
export function textOf(path: string): string {
  return attempt(() => readTextFile(path).text) ?? '';
}

function sourceFiles(folder: string): string[] {
  return (attempt(() => readdirSync(folder, { withFileTypes: true })) ?? []).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return entry.name === 'node_modules' ? [] : sourceFiles(path);
    return /\.[cm]?[jt]s$/.test(entry.name) ? [path] : [];
  });
}

/** Whether the app's own code handles JWTs, perhaps with a key that no setting holds. */
export function hasOwnTokens(): boolean {
  return ['src', 'apps', 'libs']
    .flatMap(sourceFiles)
    .some((path) => /['"](@nestjs\/jwt|passport-jwt|jsonwebtoken)['"]/.test(textOf(path)));
}

/** `setting` is the value of PORT. Otherwise it is the number that `src/main.ts` listens on. */
export function portOf(setting: string | undefined): number {
  const inCode = /\.listen\(\s*(?:[^,;\n]*?(?:\?\?|\|\|)\s*)?['"]?(\d+)/.exec(
    textOf('src/main.ts'),
  );
  const isPort = (text = ''): boolean => /^[1-9]\d*$/.test(text) && Number(text) < 65_536;
  return Number([setting?.trim(), inCode?.[1]].find(isPort) ?? 3000);
}
