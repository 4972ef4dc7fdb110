import { MINUTE } from '../../common/clock.js';
import { AuthHealthIndicator } from '../../monitoring/auth.health.js';
import { KeyMemory } from '../../monitoring/key-memory.js';
import type { BaseParts } from './base.js';
import type { SessionParts } from './sessions.js';

export interface HealthParts {
  readonly keyMemory: KeyMemory;
  readonly health: AuthHealthIndicator;
  /** Tries a real write, which changes nothing that counts. */
  readonly canWrite: () => Promise<boolean>;
}

export function healthParts(parts: BaseParts & SessionParts): HealthParts {
  const { store, monitor, ring, audit, mirror, clock } = parts;
  const keyMemory = new KeyMemory(store, monitor, ring, audit);
  const canWrite = (): Promise<boolean> =>
    monitor.succeeds(() => store.count('write-check', 1, MINUTE, monitor.now()));
  const health = new AuthHealthIndicator(ring, keyMemory, mirror, canWrite, clock);
  return { keyMemory, health, canWrite };
}
