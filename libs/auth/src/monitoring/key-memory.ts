import { Logger } from '@nestjs/common';
import type { AuditService } from '../common/audit/audit.service.js';
import type { StoreMonitor } from '../common/store-monitor.js';
import type { KeyRing } from '../tokens/keys/key-ring.js';

export interface KeyMemoryStore {
  /** The fingerprint of the key that the last instance to start signs with. */
  signingKey(): Promise<string | undefined>;
  /** Stores the fingerprint atomically and returns the one it replaced. */
  swapSigningKey(fingerprint: string): Promise<string | undefined>;
}

/** Notices a signing key that changed without the old one being kept. */
export class KeyMemory {
  constructor(
    private readonly store: KeyMemoryStore,
    private readonly monitor: StoreMonitor,
    private readonly ring: KeyRing,
    private readonly audit: AuditService,
  ) {}

  async remember(): Promise<void> {
    const current = this.ring.signing?.fingerprint;
    if (current === undefined) return;
    const previous = await this.monitor.call(() => this.store.swapSigningKey(current));
    if (previous === undefined || previous === current) return;
    if (this.ring.holds(previous))
      return this.audit.record({ type: 'key.rotated', previous, current });
    const detail =
      `The signing key has changed from ${previous} to ${current}, and the old key is not kept. Access tokens and minted tokens signed with it now get 401; sessions recover by refreshing. ` +
      'If this was not meant, restore the old key, or add it to JWT_PREVIOUS_SECRETS or JWT_PREVIOUS_KEYS.';
    new Logger('AuthKeys').warn(detail);
    this.audit.record({ type: 'key.changed', outcome: 'failure', previous, current, detail });
  }

  /** The fingerprint that the store remembers, if this app could not verify that key's tokens. */
  async strangeKey(): Promise<string | undefined> {
    const remembered = await this.monitor.call(() => this.store.signingKey());
    return remembered === undefined || this.ring.keys.length === 0 || this.ring.holds(remembered)
      ? undefined
      : remembered;
  }
}
