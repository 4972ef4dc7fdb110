import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { AuditService } from '../../common/audit/audit.service.js';
import { YEAR } from '../../common/clock.js';
import type { StoreMonitor } from '../../common/store-monitor.js';
import { isRefusal } from '../../common/undo.js';
import { isHeld, releasedUntil, twinOf } from './holds.js';
import type { RevocationMirror } from './revocation-mirror.js';
import {
  FOR_GOOD,
  holdKey,
  RELEASE_ALL,
  releaseKey,
  type Revocation,
  writeKey,
} from './revocation.store.js';

/** How long instances can tell that a write is lost. */
export const MARK_LIFETIME = YEAR;

/**
 * An enrolment, a removal, a spent recovery code, a new password and the like must not be undone in
 * silence. Each is followed by a mark in the revocation log, which every instance holds. A store loses
 * its latest writes, so one that has lost the write has lost the mark. The instance that misses the
 * mark then holds the account, which counts as disabled until an operator releases it.
 */
export class SecurityWrites {
  constructor(
    private readonly parts: {
      monitor: StoreMonitor;
      mirror: RevocationMirror;
      audit: AuditService;
    },
  ) {}

  /** Runs `write`, which changes what opens this user's account. */
  async keep<T>(userId: string, write: () => Promise<T>): Promise<T> {
    const { mirror } = this.parts;
    // The new mark would cover up the loss of an earlier one.
    await mirror.confirm();
    const { losses } = mirror;
    let result: T;
    try {
      result = await write();
    } catch (error) {
      // It may have landed all the same.
      if (!isRefusal(error)) mirror.expect({ mark: this.markOf(userId), losses, isWritten: false });
      throw error;
    }
    const mark = this.markOf(userId);
    const isWritten = await mirror.write({ entries: [mark, twinOf(mark)] }).then(
      () => true,
      (error: unknown) => {
        if (mirror.isFollowing) return false;
        throw error;
      },
    );
    mirror.expect({ mark, losses, isWritten });
    return result;
  }

  /** Changes with each of the user's security writes. */
  lastOf(userId: string): number {
    return this.parts.mirror.table.cutoffOf(writeKey(userId)) ?? 0;
  }

  /** Before a user is let in on what the store has said: a loss that concerns them shows by then. */
  async confirm(userId: string): Promise<void> {
    const { mirror } = this.parts;
    if (mirror.isExpecting || this.lastOf(userId) > 0) await mirror.confirm();
  }

  isHeld(userId: string): boolean {
    return isHeld(this.parts.mirror.table, writeKey(userId));
  }

  /** For a command, which follows no log: loads what `isHeld` and `release` need for these users. */
  async load(userIds: readonly string[]): Promise<void> {
    const keys = userIds.map(writeKey).flatMap((key) => [holdKey(key), releaseKey(key)]);
    await this.parts.mirror.loadOnly([...keys, RELEASE_ALL]);
  }

  /** Lifts the hold on one account, or with no id on all. */
  async release(userId: string | undefined, info?: RequestInfo): Promise<void> {
    const { monitor, mirror, audit } = this.parts;
    const key = userId === undefined ? undefined : writeKey(userId);
    const held = key === undefined ? 0 : (mirror.table.cutoffOf(holdKey(key)) ?? 0);
    const cutoff = Math.max(monitor.now(), held);
    const entry = {
      key: key ? releaseKey(key) : RELEASE_ALL,
      cutoff,
      expiresAt: cutoff + FOR_GOOD,
    };
    await mirror.write({ entries: [entry] });
    audit.record({ type: 'account.released', subject: userId }, info);
  }

  /** It is later than any release, which would otherwise lift its hold too. */
  private markOf(userId: string): Revocation {
    const { monitor, mirror } = this.parts;
    const key = writeKey(userId);
    const released = releasedUntil(mirror.table, key);
    const cutoff = mirror.table.nextCutoff(key, Math.max(monitor.now(), released + 1));
    return { key, cutoff, expiresAt: cutoff + MARK_LIFETIME };
  }
}
