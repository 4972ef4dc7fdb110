import type { Withdraw } from '../../accounts/login/credentials.js';
import { factorName } from '../../accounts/login/record-kinds.js';
import type { KnownUser } from '../../accounts/users/read-user.js';
import type { Kit } from '../../features/kit/contracts.js';
import type { AuthFeature, Contribution } from '../../features/kit/feature.js';
import type { MemberRules } from '../../guards/rules/members.js';
import type { ProtectedResource } from '../../guards/rules/resources.js';
import type { CredentialKind } from '../../tokens/credential-kind.js';
import type { ConfiguredFeature } from './configure-features.js';

/** Holds what an app's features contribute, and answers the core's questions for all of them. */
export class OpenFeatures {
  private readonly opened = new Map<AuthFeature, Contribution>();
  resources: readonly ProtectedResource[] = [];
  resourceIds: readonly string[] = [];
  private kinds: readonly CredentialKind[] = [];

  async open(features: readonly ConfiguredFeature[], kit: Kit): Promise<void> {
    for (const { feature, open } of features) this.opened.set(feature, await open(kit));
    this.kinds = [...this.opened.values()].flatMap(({ credential }) => credential ?? []);
    this.resources = [...this.opened.values()].flatMap(({ resources = [] }) => resources);
    this.resourceIds = this.resources.map(({ id }) => id);
  }

  get credentialKinds(): readonly CredentialKind[] {
    return this.kinds;
  }

  get memberRules(): MemberRules | undefined {
    return [...this.opened.values()].find(({ memberRules }) => memberRules)?.memberRules;
  }

  async countWays(user: KnownUser): Promise<number> {
    const counts = [...this.opened.values()].flatMap(({ countWays }) => countWays?.(user) ?? []);
    return (await Promise.all(counts)).reduce((sum, count) => sum + count, 0);
  }

  isMereFactor(kind: string): boolean {
    const name = factorName(kind);
    return [...this.opened].some(
      ([{ secondFactor }, { countWays }]) => name && name === secondFactor && !countWays,
    );
  }

  async checkRemoval(userId: string, keptRoles?: readonly string[]): Promise<Withdraw> {
    const agreed: (Withdraw | undefined)[] = [];
    const withdraw = async (): Promise<void> => {
      for (const one of agreed) await one?.();
    };
    try {
      for (const { checkRemoval } of this.opened.values())
        agreed.push(await checkRemoval?.(userId, keptRoles));
    } catch (error) {
      await withdraw();
      throw error;
    }
    return withdraw;
  }

  service<Service extends object>(token: abstract new (...args: never[]) => Service): Service {
    for (const [feature, { service }] of this.opened)
      if (feature.service === token) return service as Service;
    throw new Error(`${token.name} needs its feature in the "features" option.`);
  }

  async close(): Promise<void> {
    for (const opened of this.opened.values()) await opened.close?.();
  }
}
