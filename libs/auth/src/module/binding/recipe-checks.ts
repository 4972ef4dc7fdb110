import type { ModulesContainer } from '@nestjs/core';
import { SettingsError } from '../../common/config/settings-reader.js';
import { noStrategy } from '../../guards/recipe/adoption.js';
import { isPassportJwt } from '../../guards/recipe/app-strategy.js';
import { readsRequest } from '../../guards/recipe/provided-keys.js';
import type { Recipe } from '../../guards/recipe/recipe.js';
import type { AppDoors } from './app-doors.js';
import { appStrategies, jwtServicesOf } from './app-strategies.js';
import { strategiesOf } from './passport-guards.js';

/** Stops an app in which `recipe: true` would protect less than it seems to. */
export function checkRecipe(
  recipe: Recipe,
  modules: ModulesContainer,
  doors: AppDoors,
  guards: readonly object[],
  hasKeys: boolean,
): void {
  const { strategy, name, seen, provider } = recipe.adopt();
  const refuse = (problem: string): never => {
    throw new SettingsError([problem]);
  };
  if (strategy && provider && hasKeys && readsRequest(strategy._secretOrKeyProvider))
    refuse(
      `The secretOrKeyProvider of ${strategy.constructor.name} uses the request, so it may keep tenants apart, and an API key would pass for all of them. Choose the key by the token alone, or take apiKeys() out.`,
    );
  const { namesake } = doors;
  const isChecked = (guard: object): boolean =>
    doors.guards.has(guard) || !strategiesOf(guard, modules).includes('jwt');
  if (namesake && !isPassportJwt(namesake) && !guards.every(isChecked))
    refuse(
      `${namesake.constructor.name} is registered as 'jwt', but is not made from passport-jwt and does not call JwtService. Give it another name, or take out recipe: true and the strategy.`,
    );
  const strategies = appStrategies(modules);
  const [stray] = (recipe.choice.except ?? []).filter((one) => !doors.spared.has(one));
  if (stray !== undefined)
    refuse(
      `recipe.except lists ${typeof stray === 'string' ? `'${stray}'` : stray.name}, which is not a second strategy of the app's, or a guard or middleware that verifies tokens.`,
    );
  const [own] = [...doors.guards.values(), ...doors.middleware.values()];
  if (strategy && own && name !== 'jwt' && recipe.choice.strategy === undefined)
    refuse(
      `Both the strategy '${name}' and ${own.name} verify tokens. Say which is for access tokens, with recipe: { strategy: '${name}' } or recipe: { strategy: false }.`,
    );
  if (strategy) return;

  const [, late] =
    [...strategies].find(([one, made]) => isPassportJwt(made) && !seen.includes(one)) ?? [];
  if (late)
    refuse(
      `${late.constructor.name} was made after this module had first been used. Use TokenService from onModuleInit on, not in a provider's factory or constructor.`,
    );
  if (doors.guards.size + doors.middleware.size > 0) return;
  const asksPassport = !guards.every(isChecked);
  if (asksPassport || jwtServicesOf(modules).length === 0)
    throw noStrategy("List the strategy in a module's providers, with the default scope");
}
