import { factorKind } from '../../accounts/login/factors.js';
import { SettingsError } from '../../common/config/settings-reader.js';
import type { FeatureKit } from '../../features/kit/feature-kit.js';
import type { AuthFeature, OpenFeature } from '../../features/kit/feature.js';
import type { TokenVerifier } from '../../tokens/token-verifier.js';
import type { ConfiguredFeature } from './configure-features.js';

/** An app's features at work. This is the one place where they are joined to the core. */
export class OpenFeatures {
  private readonly byToken = new Map<AuthFeature['service'], OpenFeature>();

  async open(
    features: readonly ConfiguredFeature[],
    kit: FeatureKit & { verifier: TokenVerifier; store: { records?: unknown } },
  ): Promise<void> {
    if (features.length === 0) return;
    if (!(await kit.records.prepare(kit.settings.store.migrate))) {
      const names = features.map(({ feature }) => feature.name).join(', ');
      throw new SettingsError([
        kit.store.records
          ? `The store is not ready for the records of ${names}, and migrating is off here. Run: npx nest-gatehouse migrate`
          : `The store has no "records", which ${names} cannot do without. Give it a RecordStore, and check that with recordContract.`,
      ]);
    }
    for (const { feature, open } of features) {
      const opened = await open(kit);
      this.byToken.set(feature.service, opened);
      if (opened.countWays) kit.credentials.wayCounters.push(opened.countWays);
      else if (feature.secondFactor) kit.voiding.mereFactors.push(factorKind(feature.secondFactor));
      if (opened.credential) kit.verifier.kinds.push(opened.credential);
    }
  }

  service<Service extends object>(token: abstract new (...args: never[]) => Service): Service {
    const opened = this.byToken.get(token);
    if (opened) return opened.service as Service;
    throw new Error(`${token.name} needs its feature in the "features" option.`);
  }

  async close(): Promise<void> {
    for (const opened of this.byToken.values()) await opened.close?.();
  }
}
