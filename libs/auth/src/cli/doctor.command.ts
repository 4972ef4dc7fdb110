import type { JsonLinesSink } from '../common/audit/sinks.js';
import { SettingsError } from '../common/config/settings-reader.js';
import { settingsWarnings } from '../common/config/settings.js';
import { messageOf } from '../common/values.js';
import { type AppProfile, readProfile } from '../module/app-profile.js';
import type { Configuration } from '../module/configuration.js';
import type { CoreServices } from '../module/core-services.js';
import type { OutsideIssuer } from '../tokens/issuers/outside-issuer.js';
import { auditFileFault } from './audit-file.js';
import { type Command, EXIT, type Invocation, type Report } from './command.js';
import { loadConfiguration, withCore, withoutMigrating } from './context.js';

interface Check {
  area: 'settings' | 'app' | 'key' | 'store' | 'audit' | 'issuer';
  status: 'ok' | 'warn' | 'fail';
  detail: string;
}

function check(area: Check['area'], status: Check['status'], detail: string): Check {
  return { area, status, detail };
}

function keyChecks({ ring }: Configuration): Check[] {
  return ring.keys.map((key) => {
    const use = key === ring.signing ? 'signs' : 'verifies only';
    return check('key', 'ok', `${key.algorithm} ${use}, fingerprint ${key.fingerprint}`);
  });
}

async function writeChecks(core: CoreServices): Promise<Check[]> {
  if (await core.canWrite()) return [];
  const isReplica = (await core.mirror.probe()) !== undefined;
  const cause = isReplica
    ? 'it is a read-only replica, and tokens get 503 whenever it falls behind'
    : 'it may be read-only or full, or this user may lack the right';
  const detail = `${core.opened.name} cannot be written, so logins and logouts would fail: ${cause}`;
  return [check('store', core.configuration.ring.signing || isReplica ? 'fail' : 'warn', detail)];
}

async function dataKeyChecks({ records }: CoreServices): Promise<Check[]> {
  const { outdated, unreadable } = await records.reseal(false);
  const lost = `none of AUTH_DATA_KEYS opens ${unreadable} of the store's secrets, so second factors get 503; put the old key back in the list`;
  const old = `${outdated} of the store's secrets are under an older one of AUTH_DATA_KEYS; run reseal before you drop it`;
  return [
    ...(unreadable > 0 ? [check('key', 'fail', lost)] : []),
    ...(outdated > 0 ? [check('key', 'warn', old)] : []),
  ];
}

function appChecks(profile: AppProfile | undefined, { options }: Configuration): Check[] {
  if (profile)
    return [
      ...profile.notes.map((text) => check('app', 'ok', text)),
      ...profile.warnings.map((text) => check('app', 'warn', text)),
    ];
  const unknown =
    'start the app on this store once, and this will show which of its guards are covered';
  return options.recipe ? [check('app', 'warn', unknown)] : [];
}

/** With `recipe`, the key is in the app's own code, and the settings need not have it. */
async function recipeConfiguration(invocation: Invocation): Promise<Configuration | undefined> {
  try {
    const configuration = await loadConfiguration(invocation, 'keyless');
    const profile = await withCore(withoutMigrating(configuration), ({ records }) =>
      readProfile(records),
    );
    return profile?.isRecipe ? configuration : undefined;
  } catch {
    return undefined;
  }
}

function storeChecks(configuration: Configuration): Promise<Check[]> {
  return withCore(configuration, async (core) => {
    const { opened, monitor, keyMemory } = core;
    const problems = await monitor.call(async () => (await opened.store.diagnose?.()) ?? []);
    const advice = await monitor.call(async () => (await opened.store.advise?.()) ?? []);
    const strange = await keyMemory.strangeKey();
    const changed = `the app last started with the key ${strange}, which these settings do not hold; its tokens would get 401`;
    return [
      check('store', 'ok', `${opened.name} answers, and its schema is current`),
      ...(await writeChecks(core)),
      ...(await dataKeyChecks(core)),
      ...appChecks(await readProfile(core.records), configuration),
      ...problems.map((text) => check('store', 'fail', text)),
      ...advice.map((text) => check('store', 'warn', text)),
      ...(strange === undefined ? [] : [check('key', 'fail', changed)]),
    ];
  }).catch((error: unknown) => [check('store', 'fail', messageOf(error))]);
}

/** The options may have come with the CommonJS build's sinks, so the class is no guide. */
function auditChecks({ settings, options }: Configuration): Promise<Check[]> {
  const sinks: Partial<JsonLinesSink>[] = (options.audit?.sinks ?? []) as object[];
  const files = [settings.auditFile, ...sinks.map((sink) => sink.auditFile)];
  return Promise.all(
    [...new Set(files.filter((file) => file !== undefined))].map(async (file) => {
      const fault = await auditFileFault(file);
      return fault === undefined
        ? check('audit', 'ok', `${file} can be written`)
        : check(
            'audit',
            'fail',
            `${file} cannot be written, so its events would be lost: ${fault}`,
          );
    }),
  );
}

async function issuerCheck({ names: [name], keySet }: OutsideIssuer): Promise<Check> {
  if (!keySet)
    return check('issuer', 'ok', `${name} takes its keys from resolveKey, which was not called`);
  try {
    const { length } = await keySet.load();
    if (length === 0) return check('issuer', 'fail', `${name} publishes no keys that can be used`);
    const keys = length === 1 ? 'key' : 'keys';
    return check('issuer', 'ok', `${name} publishes ${length} usable ${keys}`);
  } catch (error) {
    return check('issuer', 'fail', `${name}: ${messageOf(error)}`);
  }
}

function report(checks: Check[], failureCode: number, fingerprint?: string): Report {
  const ok = checks.every(({ status }) => status !== 'fail');
  return {
    lines: checks.map(
      ({ area, status, detail }) => `${status.padEnd(5)} ${area.padEnd(9)} ${detail}`,
    ),
    data: { ok, fingerprint, checks },
    exitCode: ok ? EXIT.ok : failureCode,
  };
}

export const doctor: Command = {
  usage: 'doctor',
  summary:
    'Check the settings, the keys, the store, the audit file, the issuers and what is protected',
  help: "It opens the store as the app would. Issuers are in the module's options: pass those with --options.",
  maxWords: 0,
  async run(invocation) {
    let configuration: Configuration | undefined;
    try {
      configuration = await loadConfiguration(invocation);
    } catch (error) {
      if (!(error instanceof SettingsError)) throw error;
      configuration = await recipeConfiguration(invocation);
      if (!configuration)
        return report(
          error.problems.map((text) => check('settings', 'fail', text)),
          EXIT.settings,
        );
    }
    const checks = [
      check('settings', 'ok', 'all are valid'),
      ...settingsWarnings(configuration.settings).map((text) => check('settings', 'warn', text)),
      ...keyChecks(configuration),
      ...(await storeChecks(configuration)),
      ...(await auditChecks(configuration)),
      ...(await Promise.all(configuration.issuers.all.map(issuerCheck))),
    ];
    return report(checks, EXIT.refused, configuration.ring.keys[0]?.fingerprint);
  },
};
