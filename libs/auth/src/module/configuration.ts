import { checkAccountOptions } from '../accounts/account-options.js';
import type { Mailer } from '../accounts/outbox.js';
import type { App } from '../features/kit/contracts.js';
import { type Clock, systemClock } from '../common/clock.js';
import { SettingsReader, type SettingsSource } from '../common/config/settings-reader.js';
import { readSettings, type Settings } from '../common/config/settings.js';
import { readThrottleRules, type ThrottleRules } from '../common/throttling/throttle.js';
import { isRecipeChoice, type RecipeApp } from '../guards/recipe/recipe-app.js';
import { Recipe } from '../guards/recipe/recipe.js';
import { RoleGraph } from '../guards/rules/roles.js';
import { checkMeter } from '../monitoring/meter.js';
import { Issuers } from '../tokens/issuers/issuers.js';
import type { KeyRing } from '../tokens/keys/key-ring.js';
import { loadKeyRing } from '../tokens/keys/load-key-ring.js';
import type { AuthOptions } from './auth.options.js';
import {
  checkedFeatures,
  type ConfiguredFeature,
  configureFeatures,
  mailerOf,
} from './features/configure-features.js';
import { describeApp, type Locate } from './features/describe-app.js';

export interface Configuration {
  readonly options: AuthOptions;
  readonly settings: Settings;
  readonly ring: KeyRing;
  readonly issuers: Issuers;
  readonly roles: RoleGraph;
  readonly throttleRules: ThrottleRules;
  readonly clock: Clock;
  readonly recipe: Recipe | undefined;
  readonly features: readonly ConfiguredFeature[];
  readonly app: App;
  readonly mailer: Mailer;
}

/**
 * Checks all settings and options, and throws one `SettingsError` that lists what is wrong. Without
 * an `app`, as on the command line, there is no strategy to adopt and the settings give the key;
 * with `'keyless'` they need not.
 */
export function configure(
  source: SettingsSource,
  options: AuthOptions,
  envFilePath?: string,
  app?: RecipeApp | 'keyless',
  locate: Locate = (path) => path,
): Configuration {
  const reader = new SettingsReader(source, envFilePath);
  const clock = options.clock ?? systemClock;
  const entries = options.issuers ?? [];
  const written = readSettings(reader, options.store !== undefined);
  const recipe =
    options.recipe && typeof app === 'object'
      ? new Recipe(app, options, source, written.tokens)
      : undefined;
  const ring = recipe?.ring ?? loadKeyRing(reader, entries.length > 0 || app === 'keyless');
  const settings = recipe ? Object.freeze({ ...written, tokens: recipe.settings }) : written;
  const issuers = new Issuers(
    entries,
    { issuer: written.tokens.issuer, hasKeys: recipe !== undefined || ring.keys.length > 0 },
    reader,
    clock,
  );
  const roles = new RoleGraph(options.roles ?? {}, reader);
  const listed = checkedFeatures(options.features);
  const limits = listed.map((feature) => feature.limits ?? {});
  const throttleRules = readThrottleRules(options.throttle ?? {}, limits, reader);
  const described = describeApp({ options, settings, ring, clock, locate }, listed, reader);
  checkAccountOptions(options.accounts ?? {}, described.canSendMail, reader);
  checkMeter(options.meter, reader);
  checkOptions(options, reader);
  const features = configureFeatures(
    listed,
    options.secondFactor ?? {},
    settings,
    described,
    reader,
  );
  const mailer = mailerOf(listed, options.accounts ?? {}, described, reader);
  reader.assertValid();
  return Object.freeze({
    options,
    settings,
    ring,
    issuers,
    roles,
    throttleRules,
    clock,
    recipe,
    features,
    app: described,
    mailer,
  });
}

const NOT_WITH_RECIPE = {
  toUser: 'Your strategy or guard makes request.user.',
  issuers: 'Your strategy or guard would take their subjects for your own users.',
};

function checkOptions(options: AuthOptions, reader: SettingsReader): void {
  for (const [name, why] of Object.entries(NOT_WITH_RECIPE))
    if (options.recipe && options[name as keyof typeof NOT_WITH_RECIPE] !== undefined)
      reader.problem(name, `cannot be used with recipe: true. ${why}`);
  const { recipe = false } = options;
  if (typeof recipe !== 'boolean' && !isRecipeChoice(recipe))
    reader.problem(
      'recipe',
      "must be true, false or a strategy's name, as in { strategy: 'jwt-access' }. It may also have a list of strategy names and guard classes in except.",
    );
  // Every comparison with NaN is false, so nothing would ever expire.
  if (options.clock && !Number.isFinite(Number(options.clock.now())))
    reader.problem('clock', 'must give milliseconds since 1970 from now().');
  if (options.loginPage !== undefined && !/^(\/|https?:\/\/)[!-~]*$/.test(options.loginPage)) {
    reader.problem(
      'loginPage',
      'must be a path such as /login, or a URL, in ASCII without spaces.',
    );
  }
  if (![undefined, 'writes', 'all', 'marked'].includes(options.audit?.requests))
    reader.problem('audit.requests', 'must be writes, all or marked.');
}
