import type { ExecutionContext, Type } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { isOwnController } from '../../transports/routes/routes.js';

interface Cache {
  trackBy(context: ExecutionContext): unknown;
}

const exempted = new WeakSet<Cache>();

/** Request-scoped ones too, by their class. */
export function globalGuardsOf(config: ApplicationConfig): object[] {
  const scoped = config.getGlobalRequestGuards().flatMap(({ metatype }) => metatype ?? []);
  return [...config.getGlobalGuards(), ...scoped];
}

/**
 * Nest's `CacheInterceptor` keys answers by URL, which would hand one user's to the next. Its
 * subclasses and older versions heed no metadata, so the method that names the key is wrapped.
 */
export function exemptFromCaches(config: ApplicationConfig): void {
  const scoped = config
    .getGlobalRequestInterceptors()
    .map(({ metatype }): unknown => metatype?.prototype);
  for (const cache of [...config.getGlobalInterceptors(), ...scoped] as (Cache | undefined)[]) {
    if (typeof cache?.trackBy !== 'function' || exempted.has(cache)) continue;
    exempted.add(cache);
    // eslint-disable-next-line @typescript-eslint/unbound-method -- called with its own `this` below
    const { trackBy } = cache;
    cache.trackBy = function (this: Cache, context): unknown {
      return isOwnController(context.getClass()) ? undefined : trackBy.call(this, context);
    };
  }
}

/** Moves global guards of these classes to the front. Returns a problem for each that is not there. */
export function putFirst(config: ApplicationConfig, types: readonly Type[]): string[] {
  const guards = config.getGlobalGuards();
  const isEarly = (guard: object): boolean => types.some((type) => guard instanceof type);
  guards.sort((a, b) => Number(isEarly(b)) - Number(isEarly(a)));
  return types
    .filter((type) => !guards.some((guard) => guard instanceof type))
    .map(
      (type) =>
        `guardsBefore names ${type.name}, which is not a global guard with the default scope. Provide it as APP_GUARD.`,
    );
}
