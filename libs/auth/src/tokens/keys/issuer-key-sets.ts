import type { Clock } from '../../common/clock.js';
import type { VerificationKey } from './algorithms.js';
import { type RemoteKeyOptions, RemoteKeySet } from './remote-key-set.js';

/** The published keys of one provider: one set, or one for each spelling of its issuer. */
export class IssuerKeySets {
  private readonly first: RemoteKeySet;
  private readonly others = new Map<unknown, RemoteKeySet>();
  private readonly all: readonly RemoteKeySet[];

  /** `options` are for the first spelling. Each of `apart` takes its place in `jwksUri`. */
  constructor(options: RemoteKeyOptions, apart: readonly string[], clock: Clock) {
    this.first = new RemoteKeySet(options, clock);
    for (const issuer of apart) {
      const { jwksUri } = options;
      if (jwksUri !== undefined && !jwksUri.startsWith(options.issuer)) continue;
      const own = jwksUri && issuer + jwksUri.slice(options.issuer.length);
      this.others.set(issuer, new RemoteKeySet({ ...options, issuer, jwksUri: own }, clock));
    }
    this.all = [this.first, ...this.others.values()];
  }

  of(iss: unknown): RemoteKeySet {
    return this.others.get(iss) ?? this.first;
  }

  vouchesFor(key: VerificationKey): boolean {
    return this.all.some((set) => set.vouchesFor(key));
  }

  /** Fetches now. A spelling that is not in use may have no endpoint, so this throws only if all fail. */
  async load(): Promise<readonly VerificationKey[]> {
    const loads = this.all.map((set) => set.load());
    const results = await Promise.allSettled(loads);
    if (results.every(({ status }) => status === 'rejected')) await loads[0];
    return results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  }
}
