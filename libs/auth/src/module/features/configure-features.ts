import type { AccountOptions } from '../../accounts/account-options.js';
import type { SecondFactorOptions } from '../../accounts/login/factors.js';
import type { Mailer } from '../../accounts/outbox.js';
import { SettingsError, type SettingsReader } from '../../common/config/settings-reader.js';
import type { Settings } from '../../common/config/settings.js';
import { isRecord } from '../../common/values.js';
import type { App } from '../../features/kit/contracts.js';
import type { AuthFeature, FeatureOpener } from '../../features/kit/feature.js';
import { checkedNames } from '../../sessions/grant.js';

export interface ConfiguredFeature {
  readonly feature: AuthFeature;
  readonly open: FeatureOpener;
}

/** Throws at once, since Nest needs the features' controllers before any setting is read. */
export function checkedFeatures(value: unknown): readonly AuthFeature[] {
  const features = value ?? [];
  const isFeature = (entry: unknown): entry is AuthFeature =>
    isRecord(entry) && typeof entry.configure === 'function';
  if (!Array.isArray(features) || !features.every(isFeature))
    throw new SettingsError([
      'features must be a list of what the feature functions return, as in [totp({ issuer })].',
    ]);
  const names = features.map(({ name }) => name);
  const twice = names.find((name, index) => names.indexOf(name) !== index);
  if (twice !== undefined) throw new SettingsError([`features has ${twice} more than once.`]);
  return features;
}

export function configureFeatures(
  features: readonly AuthFeature[],
  secondFactor: SecondFactorOptions,
  settings: Settings,
  app: App,
  reader: SettingsReader,
): ConfiguredFeature[] {
  const keeper = features.find(({ needsDataKeys }) => needsDataKeys);
  if (keeper && settings.dataKeys.length === 0)
    reader.problem(
      'AUTH_DATA_KEYS',
      `is needed, for ${keeper.name} to encrypt what it stores. Make one: npx nest-gatehouse keygen data`,
    );
  checkSecondFactorOptions(secondFactor, features, reader);
  return features.map((feature) => ({
    feature,
    open: feature.configure(reader, app),
  }));
}

/** The feature that sends mail, or else `accounts.deliver`. */
export function mailerOf(
  features: readonly AuthFeature[],
  { deliver }: AccountOptions,
  app: App,
  reader: SettingsReader,
): Mailer {
  const sender = features.find((feature) => 'mailer' in feature);
  if (sender && deliver)
    reader.problem(
      'accounts.deliver',
      `and ${sender.name}() would both send each message. Keep one.`,
    );
  return sender?.mailer?.(reader, app) ?? { deliver };
}

function checkSecondFactorOptions(
  options: SecondFactorOptions,
  features: readonly AuthFeature[],
  reader: SettingsReader,
): void {
  if (
    !isRecord(options) ||
    Object.keys(options).some((name) => !/^(requiredFor|retired|strict)$/.test(name))
  )
    return reader.problem('secondFactor', 'must be an object with requiredFor, retired or strict.');
  const { requiredFor, retired, strict } = options as SecondFactorOptions;
  const hasFactor = features.some(({ secondFactor }) => secondFactor);
  if (![undefined, true, false].includes(strict))
    reader.problem('secondFactor.strict', 'must be true or false.');
  else if (strict && !hasFactor)
    reader.problem('secondFactor.strict', 'needs totp() or passkeys() in features.');
  reader.attempt('secondFactor.retired', () => checkedNames(retired, 'is wrong: it'));
  const roles = reader.attempt('secondFactor.requiredFor', () =>
    checkedNames(requiredFor, 'is wrong: it'),
  );
  if (roles?.length && !hasFactor)
    reader.problem(
      'secondFactor.requiredFor',
      'needs totp() or passkeys() in features, or those users could never get in.',
    );
}
