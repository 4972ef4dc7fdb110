import { AuthError } from '../common/auth-error.js';
import { SettingsError } from '../common/config/settings-reader.js';
import type { Providers } from '../features/kit/feature.js';
import { reportMetrics } from '../monitoring/metrics.js';
import { openStore, type OpenStore } from '../stores/open-store.js';
import type { Configuration } from './configuration.js';
import { featureKit } from './features/feature-kit.js';
import { OpenFeatures } from './features/open-features.js';
import { type AccountParts, accountParts } from './parts/accounts.js';
import { type BaseParts, baseParts } from './parts/base.js';
import { type FactorParts, factorParts } from './parts/factors.js';
import { type HealthParts, healthParts } from './parts/health.js';
import { logParts } from './parts/log.js';
import { type SessionParts, sessionParts } from './parts/sessions.js';
import { type SignInParts, signInParts } from './parts/sign-in.js';
import { type TokenParts, tokenParts } from './parts/tokens.js';
import { type DirectorySource, type UserParts, userParts } from './parts/users.js';

/** The services that need no Nest application. The module and the CLI both use them. */
export interface CoreServices
  extends
    BaseParts,
    SessionParts,
    UserParts,
    FactorParts,
    TokenParts,
    SignInParts,
    AccountParts,
    HealthParts {
  readonly configuration: Configuration;
  readonly opened: OpenStore;
  readonly openFeatures: OpenFeatures;
  close(): Promise<void>;
}

const NO_PROVIDERS: Providers = {
  get() {
    throw new Error('There is no Nest app to take a provider from.');
  },
};

/** Resolves once all revocations are loaded, so nothing can be served without them. */
export function openServices(
  configuration: Configuration,
  users?: DirectorySource,
  providers = NO_PROVIDERS,
): Promise<CoreServices> {
  return open(configuration, users, async (core) => {
    await core.mirror.start();
    // An instance that cannot sign lets nobody in. A recipe app has no keys yet to tell by.
    if (core.recipe || core.ring.signing) await core.factors.checkNoneIsMissing();
    if (core.features.length === 0) return;
    await prepareRecords(core);
    await core.openFeatures.open(core.features, featureKit(core, providers));
  });
}

async function prepareRecords({ records, settings, features, store }: CoreServices): Promise<void> {
  if (await records.prepare(settings.store.migrate)) return;
  const names = features.map(({ feature }) => feature.name).join(', ');
  throw new SettingsError([
    store.records
      ? `The store is not ready for the records of ${names}, and migrating is off here. Run: npx nest-gatehouse migrate`
      : `The store has no "records", which ${names} cannot do without. Give it a RecordStore, and check that with recordContract.`,
  ]);
}

/** For commands. It opens no feature and loads no revocations, so it admits no token until `mirror.loadOnly`. */
export function openForCommand(
  configuration: Configuration,
  users?: DirectorySource,
): Promise<CoreServices> {
  return open(configuration, users, ({ mirror }) => mirror.probe());
}

async function open(
  configuration: Configuration,
  users: DirectorySource | undefined,
  prepare: (core: CoreServices) => Promise<unknown>,
): Promise<CoreServices> {
  const opened = await openStore(configuration.settings.store, configuration.options.store);
  const core = compose(configuration, opened, users);
  try {
    await prepare(core);
  } catch (error) {
    await core.close();
    throw error instanceof AuthError
      ? new Error(`nest-gatehouse cannot load revocations: ${error.details.detail}`)
      : error;
  }
  return core;
}

/** Each factory takes the parts before it, and adds its own. */
function compose(
  configuration: Configuration,
  opened: OpenStore,
  users: DirectorySource | undefined,
): CoreServices {
  const openFeatures = new OpenFeatures();
  const plain = baseParts(configuration, opened.store);
  const base = { ...plain, ...logParts(plain) };
  const withUsers = { ...base, ...userParts(base, users) };
  const stored = { ...withUsers, ...sessionParts(withUsers) };
  const withFactors = { ...stored, ...factorParts(stored) };
  const withTokens = { ...withFactors, ...tokenParts(withFactors, openFeatures) };
  const withGate = { ...withTokens, ...signInParts(withTokens, openFeatures) };
  const all = { ...withGate, ...accountParts(withGate), ...healthParts(withGate) };
  const stopMetrics = all.options.meter && reportMetrics(all.options.meter, all);
  const close = async (): Promise<void> => {
    await all.outbox.close();
    await openFeatures.close();
    await all.audit.pending.finish(all.settings.store.timeout);
    all.mirror.stop();
    await all.audit.flush();
    stopMetrics?.();
    await opened.close();
  };
  return { ...all, configuration, opened, openFeatures, close };
}
