import { VersioningType } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { toArray } from '../../common/values.js';

/** Where Nest serves one of this module's paths: behind the global prefix, unless it is excluded, and the default version. */
export function withGlobalPrefix(config: ApplicationConfig, path: string): string {
  const isExcluded = config
    .getGlobalPrefixOptions()
    .exclude?.some(({ pathRegex }) => pathRegex.test(path));
  const versioning = config.getVersioning();
  const [version] = toArray(versioning?.defaultVersion);
  const versioned =
    versioning?.type === VersioningType.URI && typeof version === 'string'
      ? (versioning.prefix === false ? '' : (versioning.prefix ?? 'v')) + version
      : '';
  return `/${isExcluded ? '' : config.getGlobalPrefix()}/${versioned}/${path}`.replace(/\/+/g, '/');
}
