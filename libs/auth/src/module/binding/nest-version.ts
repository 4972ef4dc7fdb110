import { createRequire } from 'node:module';
import { join } from 'node:path';
import { MetadataScanner } from '@nestjs/core';
import { SettingsError } from '../../common/config/settings-reader.js';

function installedVersion(): string {
  try {
    const load = createRequire(join(process.cwd(), 'app.js'));
    return (load('@nestjs/core/package.json') as { version: string }).version;
  } catch {
    return 'of an older version';
  }
}

/** For an install that was forced past the peer ranges. It goes by what Nest can do, which holds in a bundle too. */
export function checkNestVersion(): void {
  if ('getAllMethodNames' in MetadataScanner.prototype) return;
  throw new SettingsError([
    `This app has @nestjs/core ${installedVersion()}, and the module needs Nest 10, 11 or 12. Upgrade Nest first.`,
  ]);
}
