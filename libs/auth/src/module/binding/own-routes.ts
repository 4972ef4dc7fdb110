import { VersioningType } from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { isOwnController } from '../../transports/routes/routes.js';
import { scanHandlers } from './handlers.js';

interface Addressed {
  method?: string;
  url?: string;
  originalUrl?: string;
}

const segmentsOf = (path: string): string[] => path.split('/').filter(Boolean);

/** Tells a request for one of the module's routes by its address, for middleware, which runs before routing. */
export function ownRouteTest(
  modules: ModulesContainer,
  config: ApplicationConfig,
): (request: Addressed) => boolean {
  let routes: { method: string; segments: string[] }[] | undefined;
  return ({ method, url = '', originalUrl = url }) => {
    routes ??= scanHandlers(modules)
      .filter(({ owner }) => isOwnController(owner))
      .flatMap((own) => own.paths.map((path) => ({ ...own, segments: segmentsOf(path) })));
    const asked = segmentsOf(originalUrl.split('?')[0] ?? '');
    const prefix = segmentsOf(config.getGlobalPrefix());
    if (prefix.every((name, at) => asked[at] === name)) asked.splice(0, prefix.length);
    if (config.getVersioning()?.type === VersioningType.URI && /^v\d/.test(asked[0] ?? ''))
      asked.shift();
    return routes.some(
      (route) =>
        route.method === method &&
        route.segments.length === asked.length &&
        route.segments.every((name, at) => name === asked[at] || name.startsWith(':')),
    );
  };
}
