import type { Clock } from '../../common/clock.js';
import type { SettingsReader } from '../../common/config/settings-reader.js';
import { quote } from '../../common/values.js';
import { type IssuerOptions, OutsideIssuer } from './outside-issuer.js';

/** The outside issuers, kept apart from each other and from this app's own tokens. */
export class Issuers {
  readonly all: OutsideIssuer[] = [];
  private readonly byName = new Map<unknown, OutsideIssuer>();

  constructor(
    entries: readonly IssuerOptions[],
    private readonly own: { issuer: string | undefined; hasKeys: boolean },
    reader: SettingsReader,
    clock: Clock,
  ) {
    entries.forEach((entry, index) =>
      reader.attempt(`issuers[${index}]`, () => this.add(new OutsideIssuer(entry, clock))),
    );
  }

  named(iss: unknown): OutsideIssuer | undefined {
    return this.byName.get(iss);
  }

  /** Whether `id` could be the id of an outside issuer's user. */
  ownsId(id: string): boolean {
    return this.all.some((issuer) => id.startsWith(issuer.idPrefix));
  }

  /** Says what is wrong with an `iss`, naming a configured one that it nearly equals. */
  explain(iss: unknown): string {
    const loose = (name: string): string =>
      name
        .toLowerCase()
        .replace(/^https?:\/\//, '')
        .replace(/\/$/, '');
    const known = [this.own.issuer, ...this.all.flatMap((issuer) => issuer.names)].filter(
      (name) => name !== undefined,
    );
    const near =
      typeof iss === 'string' ? known.find((name) => loose(name) === loose(iss)) : undefined;
    if (near === undefined)
      return `its iss is ${quote(iss)}; this app expects one of ${quote(known)}`;
    return `its iss is ${quote(iss)}, a near miss of the configured ${quote(near)}; they must be the same to the letter, trailing slash included`;
  }

  private add(issuer: OutsideIssuer): void {
    const taken = issuer.names.find((name) => name === this.own.issuer || this.byName.has(name));
    if (taken !== undefined)
      throw new Error(
        `has the issuer ${quote(taken)}, which JWT_ISSUER or an earlier entry has too.`,
      );
    const overlaps =
      this.ownsId(issuer.idPrefix) ||
      this.all.some((other) => other.idPrefix.startsWith(issuer.idPrefix));
    if (overlaps || (issuer.idPrefix === '' && this.own.hasKeys)) {
      throw new Error(
        'has an "idPrefix" that lets its users have the same ids as those of another issuer or of this app.',
      );
    }
    this.all.push(issuer);
    for (const name of issuer.names) this.byName.set(name, issuer);
  }
}
