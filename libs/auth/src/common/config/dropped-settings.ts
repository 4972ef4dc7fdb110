import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from './attempt.js';
import { EnvFile } from './env-file.js';
import type { SettingsSource } from './settings-reader.js';

/** A value this long is a secret, and two files that share it are not alike by chance. */
const TELLING_LENGTH = 32;

function envFilesNearby(): string[] {
  return ['.', 'config', 'env'].flatMap((folder) =>
    (attempt(() => readdirSync(folder)) ?? [])
      .filter((name) => /^\.env\b|\.env$/.test(name) && !/example|sample|template|dist/.test(name))
      .map((name) => join(folder, name)),
  );
}

/**
 * `ConfigModule` keeps only what its `validate` function returns, so an audience or an issuer can be
 * set and never checked. It does not tell which file it read, so files are known by the values that
 * did arrive. Gives a problem for each of `missing` that is set somewhere.
 */
export function droppedSettings(
  missing: readonly string[],
  source: SettingsSource,
  knownPaths: readonly string[],
): string[] {
  const nearby = [...new Set(['.env', ...knownPaths, ...envFilesNearby()])].map((path) => ({
    path,
    file: new EnvFile(path),
  }));
  const inUse = String(source('JWT_SECRET'));
  const isFromFile = nearby.some(({ file }) => file.valueOf('JWT_SECRET') === inUse);
  const files = nearby.filter(({ path, file }) => {
    const shortest = path === '.env' || knownPaths.includes(path) ? 1 : TELLING_LENGTH;
    const arrived = (name: string): boolean =>
      (file.valueOf(name)?.length ?? 0) >= shortest && String(source(name)) === file.valueOf(name);
    // One whose secret is not the one in use was passed over; or, for .env, the environment won.
    const secret = file.valueOf('JWT_SECRET');
    const isPassedOver =
      secret !== undefined && secret !== inUse && (path !== '.env' || isFromFile);
    return file.names().some(arrived) && !isPassedOver;
  });
  return missing.flatMap((name) => {
    // eslint-disable-next-line no-restricted-properties -- only to see what ConfigService withholds
    const isExported = Boolean(process.env[name]?.trim());
    const place = isExported
      ? 'the environment'
      : files.find(({ file }) => file.valueOf(name))?.path;
    return place === undefined
      ? []
      : `${name} is set in ${place} but does not reach ConfigService, so it would be ignored. Have the validate function of ConfigModule return it, as with { ...config, ...validated }.`;
  });
}
