import { SettingsError } from '../../common/config/settings-reader.js';
import type { RoleInput } from '../../common/principal.js';
import { type Entry, ownerOfShared, type Records } from '../../common/records/records.js';
import { factorKind, factorName } from './record-kinds.js';

export interface SecondFactorOptions {
  /** Holders of these roles, or of ones that inherit them, can only enrol a factor until they have used one. */
  requiredFor?: RoleInput[];
  /** Factors, such as `totp`, whose feature was taken out on purpose. Their users come in without them. */
  retired?: string[];
  /**
   * A user who has a second factor can log in only through this module, which asks for it.
   * `TokenService.issue` and tokens that the app signs itself are rejected for them.
   */
  strict?: boolean;
}

const ENROLLED = factorKind('');
const IN_USE = 'in-use';
const STORE = ownerOfShared('store');

/** Who has which second factor. It goes by the store, so a factor counts even where its feature is missing. */
export class Factors {
  /** Without features a login is spared the look-up, for as long as the store has no factor in use. */
  private looksUp: boolean;

  constructor(
    private readonly records: Records,
    /** Those that this instance can check. */
    private readonly known: readonly string[],
    private readonly retired: readonly string[],
    private readonly hasFeatures: boolean,
  ) {
    this.looksUp = hasFeatures;
  }

  get areInUse(): boolean {
    return this.known.length > 0;
  }

  async of(userId: string): Promise<string[]> {
    if (!this.looksUp) return [];
    const kinds = (await this.records.list(userId, ENROLLED)).map(({ kind }) => kind);
    const names = new Set(kinds.map((kind) => kind.slice(ENROLLED.length)));
    return [...names].filter((name) => !this.isRetired(name)).sort();
  }

  /** Before a record of this kind is written. `secret` makes start-up check that it has the data key too. */
  async noteUse(kind: string, hasSecret: boolean): Promise<void> {
    if (!kind.startsWith(ENROLLED) && !hasSecret) return;
    const secret = hasSecret ? kind : undefined;
    await this.records.insert({ kind: IN_USE, id: kind, owner: STORE, data: {}, secret });
  }

  /** For an instance that was running before another one brought a second factor to the store. */
  async noticeUse(): Promise<void> {
    if (this.looksUp || !(await this.records.prepare(false))) return;
    this.looksUp = (await this.records.list(STORE, IN_USE)).length > 0;
  }

  async checkNoneIsMissing(): Promise<void> {
    if (!(await this.records.prepare(false))) return;
    const problems: string[] = [];
    for (const marker of await this.records.list(STORE, IN_USE)) {
      const name = factorName(marker.id);
      if (name !== undefined && this.isRetired(name)) continue;
      if (name !== undefined && !this.known.includes(name))
        problems.push(
          `Users in this store have the second factor "${name}", and without its feature they would come in by password alone. Add it to "features" or, to drop it for everyone, pass secondFactor: { retired: ['${name}'] }.`,
        );
      else if (this.hasFeatures && !this.records.canRead(marker) && (await this.needsKey(marker)))
        problems.push(
          `AUTH_DATA_KEYS lacks the key that the store's ${marker.id} records are encrypted with. Put it back, last in the list, and run: npx nest-gatehouse reseal. If it is lost for good, add --key-is-lost.`,
        );
    }
    if (problems.length > 0) throw new SettingsError(problems);
  }

  /** Once no record needs the marker's key, the marker moves to the current one. */
  private async needsKey(marker: Entry<object>): Promise<boolean> {
    for await (const entry of this.records.all())
      if (entry.kind === marker.id && !this.records.canRead(entry)) return true;
    await this.records.replace(marker, { secret: marker.id });
    return false;
  }

  private isRetired(name: string): boolean {
    return this.retired.includes(name) && !this.known.includes(name);
  }
}
