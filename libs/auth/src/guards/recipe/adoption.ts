import { SettingsError, type SettingsReader } from '../../common/config/settings-reader.js';
import type { TokenSettings } from '../../common/config/settings.js';
import type { OwnKeys } from '../../tokens/keys/key-ring.js';
import { KEY_SETTINGS, loadKeyRing } from '../../tokens/keys/load-key-ring.js';
import { type AppStrategy, fixedKeyOf, isPassportJwt } from './app-strategy.js';
import { ProvidedKeys, readsRequest } from './provided-keys.js';
import type { JwtModuleOptions, RecipeApp, RecipeChoice } from './recipe-app.js';
import { type AppKey, recipeKeys } from './recipe-keys.js';
import { type StrategyRules, strategyRules } from './recipe-rules.js';

/** What the module has taken over from the app. */
export interface Adoption {
  /** Undefined in an app whose own guards verify its access tokens. */
  strategy: AppStrategy | undefined;
  /** Under which passport knows it. */
  name: string;
  /** The passport-jwt strategies that there were to choose from. */
  seen: string[];
  provider: ProvidedKeys | undefined;
  keys: OwnKeys;
  rules: StrategyRules;
}

export function noStrategy(cure: string): SettingsError {
  return new SettingsError([
    `recipe: true needs the app's own passport-jwt strategy or a guard that verifies tokens. There is no such guard, and none is registered as 'jwt' yet. ${cure}, or take the option out.`,
  ]);
}

const isForAccess = (name: string): boolean => !/refresh|^rt|-rt$/i.test(name);

function passportJwtNames(app: RecipeApp): string[] {
  return [...app.strategies()].filter(([, found]) => isPassportJwt(found)).map(([name]) => name);
}

/** The strategy for access tokens: the one that was chosen, else `'jwt'`, else the only one that is not for refreshing. */
function strategyName(
  app: RecipeApp,
  { strategy: chosen, except = [] }: RecipeChoice,
): string | undefined {
  if (chosen === false) return undefined;
  const names = passportJwtNames(app).filter((name) => !except.includes(name));
  if (names.includes(chosen ?? 'jwt')) return chosen ?? 'jwt';
  const [unmade] = app.unmadeStrategies();
  if (unmade) throw noStrategy(`List ${unmade} in a module's providers, with the default scope`);
  if (chosen === undefined && names.length < 2) return names.find(isForAccess);
  const listed = names.map((name) => `'${name}'`).join(', ') || 'none';
  throw new SettingsError([
    chosen === undefined
      ? `The app has several passport-jwt strategies: ${listed}. Name the one for access tokens, as in recipe: { strategy: '${names.find(isForAccess) ?? names[0]}' }.`
      : `recipe.strategy is '${chosen}', but the app's passport-jwt strategies are: ${listed}.`,
  ]);
}

/** Of several `JwtModule`s with different keys, `JWT_SECRET` says which is for access tokens. */
function jwtModuleOf(app: RecipeApp, reader: SettingsReader): JwtModuleOptions | undefined {
  const keyOf = (module: JwtModuleOptions): unknown => module[keyOption(module)];
  const keyed = app.jwtModules().filter((module) => keyOf(module) && !module.secretOrKeyProvider);
  if (new Set(keyed.map(keyOf)).size === 1) return keyed[0];
  return keyed.find((module) => keyOf(module) === reader.secret('JWT_SECRET'));
}

function keyOption({ secret, privateKey }: JwtModuleOptions): keyof JwtModuleOptions {
  return secret ? 'secret' : privateKey ? 'privateKey' : 'publicKey';
}

/** Problems go to `reader`, but for those that leave nothing to read. */
export function adopt(
  app: RecipeApp,
  choice: RecipeChoice,
  settings: TokenSettings,
  reader: SettingsReader,
): Adoption {
  const name = strategyName(app, choice);
  const strategy = name === undefined ? undefined : (app.strategies().get(name) as AppStrategy);
  const key = strategy && fixedKeyOf(strategy);
  const signOptions = app.jwtModules().map((module) => module.signOptions ?? {});
  const signedWith = signOptions.flatMap(({ algorithm }) => algorithm ?? []);
  const hasSetting = KEY_SETTINGS.some((setting) => reader.has(setting));
  // Beside a provider, the settings come first: that JwtModule may be for other tokens.
  const module = key || (strategy && hasSetting) ? undefined : jwtModuleOf(app, reader);
  const owner = strategy?.constructor.name ?? 'JwtModule';
  const options = strategy?._verifOpts ?? module?.verifyOptions ?? {};

  const { algorithms } = module ? (module.verifyOptions ?? {}) : options;
  const given: AppKey | undefined = key
    ? { name: owner, option: 'secretOrKey', key, algorithms, signedWith }
    : module && {
        name: 'JwtModule',
        option: keyOption(module),
        key: module[keyOption(module)],
        algorithms,
        signedWith,
      };
  const keys = given ? recipeKeys(given, reader) : loadKeyRing(reader, true);
  if (!given && !strategy && !hasSetting)
    reader.problem(
      'JWT_SECRET',
      'is not set, and no JwtModule of the app has the one key of its access tokens. Set it to the secret that your guard verifies them with, or set JWT_PUBLIC_KEY. If the app has a passport-jwt strategy, list it among the providers.',
    );

  const provider =
    strategy && !key
      ? new ProvidedKeys(strategy, hasSetting && !readsRequest(strategy._secretOrKeyProvider))
      : undefined;
  const rules = strategyRules(owner, options, signOptions, settings, reader);
  const recipe = rules.recipe && { ...rules.recipe, provider };
  return {
    strategy,
    name: name ?? 'jwt',
    seen: passportJwtNames(app),
    provider,
    keys,
    rules: { ...rules, recipe },
  };
}
