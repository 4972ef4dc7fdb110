import type { Clock } from '../common/clock.js';
import { type KeyRing, selfTest } from '../tokens/keys/key-ring.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { KeyMemory } from './key-memory.js';

export interface AuthHealth {
  /** `down` when this instance cannot verify tokens or cannot use its store. */
  status: 'up' | 'down';
  /** `differs`: an instance has since started with a key that this one does not hold. */
  key: 'ok' | 'verify-only' | 'differs' | 'broken';
  fingerprint?: string;
  store: 'up' | 'down';
  /** Set if the store answers and takes no writes. That is `down`, unless this instance only verifies. */
  readOnly?: true;
  /** While `fresh`, tokens are verified even if the store is down. */
  revocations: 'fresh' | 'stale';
}

export class AuthHealthIndicator {
  /** @internal */
  constructor(
    private readonly ring: KeyRing,
    private readonly keyMemory: KeyMemory,
    private readonly mirror: RevocationMirror,
    private readonly canWrite: () => Promise<boolean>,
    private readonly clock: Clock,
  ) {}

  /** Never rejects. The result has the shape that @nestjs/terminus takes from an indicator. */
  async check<Name extends string = 'auth'>(
    name = 'auth' as Name,
  ): Promise<Record<Name, AuthHealth>> {
    const [remembered, written] = await Promise.allSettled([
      this.keyMemory.strangeKey(),
      this.canWrite(),
      this.mirror.sync(),
    ]);
    const { signing, keys } = this.ring;
    let key: AuthHealth['key'] = signing ? 'ok' : 'verify-only';
    if (remembered.status === 'fulfilled' && remembered.value !== undefined) key = 'differs';
    if (signing && !selfTest(signing)) key = 'broken';
    const answers = remembered.status === 'fulfilled';
    const readOnly = answers && !(written.status === 'fulfilled' && written.value);
    const store = answers && !(readOnly && signing) ? 'up' : 'down';
    const revocations = this.mirror.isFresh(this.clock.now()) ? 'fresh' : 'stale';
    const status = key !== 'broken' && store === 'up' && revocations === 'fresh' ? 'up' : 'down';
    return {
      [name]: {
        status,
        key,
        fingerprint: keys[0]?.fingerprint,
        store,
        ...(readOnly && { readOnly }),
        revocations,
      },
    } as Record<Name, AuthHealth>;
  }
}
