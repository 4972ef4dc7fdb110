import type { ModulesContainer } from '@nestjs/core';
import { prototypesOf } from '../../common/marks.js';
import { isRecord } from '../../common/values.js';
import {
  isHandMade,
  isRegisteredAsJwt,
  latestRival,
  passports,
} from '../../guards/passport-registry.js';
import { isJwtService } from '../../guards/recipe/checked-jwt-service.js';
import type { JwtModuleOptions, RecipeApp } from '../../guards/recipe/recipe-app.js';
import { heldBy, providersOf } from './handlers.js';

export function recipeAppOf(modules: ModulesContainer): RecipeApp {
  return {
    strategies: () => appStrategies(modules),
    unmadeStrategies: () => unmadeStrategies(modules),
    jwtModules: () =>
      [
        ...providersOf(modules)
          .filter(({ token }) => token === 'JWT_MODULE_OPTIONS')
          .map(({ instance }): unknown => instance),
        ...jwtServicesOf(modules).map(({ options }) => options),
      ].filter(isRecord),
  };
}

/** Those that Nest has made, and those that one of the app's classes made with `new`. */
export function jwtServicesOf(modules: ModulesContainer): { options?: JwtModuleOptions }[] {
  const instances = [...modules.values()]
    .flatMap(({ providers, controllers, injectables, middlewares }) =>
      [providers, controllers, injectables, middlewares].flatMap((group) => [...group.values()]),
    )
    .map(({ instance }): unknown => instance);
  return [...new Set([...instances, ...instances.flatMap(heldBy)])].filter(isJwtService);
}

/** What this app has registered as `'jwt'`; of several, the one that passport would use. */
export function appStrategy(modules: ModulesContainer): object | undefined {
  const latest = latestRival();
  const provided = providersOf(modules)
    .map(({ instance }): unknown => instance)
    .filter(isRegisteredAsJwt);
  return latest && (provided.includes(latest) || isHandMade(latest)) ? latest : provided.at(-1);
}

/** The app's passport strategies of any kind, by name. */
export function appStrategies(modules: ModulesContainer): Map<string, object> {
  const provided = new Set(providersOf(modules).map(({ instance }): unknown => instance));
  const named = passports()
    .flatMap(({ _strategies }) => Object.entries(_strategies))
    .filter(([name, found]) => name !== 'jwt' && found && provided.has(found));
  const jwt = appStrategy(modules);
  return new Map([...(jwt ? [['jwt', jwt]] : []), ...named] as [string, object][]);
}

/** A request-scoped strategy never registers, and the others may have yet to be made. */
function unmadeStrategies(modules: ModulesContainer): string[] {
  return providersOf(modules).flatMap(({ metatype, instance }) => {
    const isStrategy = prototypesOf(metatype ?? undefined).some(({ constructor }) =>
      Object.hasOwn(constructor, 'JwtVerifier'),
    );
    return isStrategy && !(isRecord(instance) && '_verifOpts' in instance)
      ? [metatype?.name ?? '']
      : [];
  });
}

/** For a strategy that registers after the start. One that Nest makes may be another app's. */
export function isLateRival(rival: object, modules: ModulesContainer): boolean {
  return (
    isHandMade(rival) ||
    providersOf(modules).some(
      ({ metatype, instance }) => metatype === rival.constructor && !isRegisteredAsJwt(instance),
    )
  );
}

export function rivalProblem({ constructor: { name } }: object): string {
  return `${name} is registered with passport as 'jwt', as this module's strategy is, so its validate() would never run. To keep it, pass recipe: true to AuthModule.forRoot. Or delete it, and move its checks to the "validate" and "toUser" options.`;
}
