import { Logger } from '@nestjs/common';
import { withTimeout } from '../timeout.js';
import { originOf } from '../values.js';

export type WaitUntil = (work: Promise<void>) => unknown;

/** Work that goes on after the answer. A platform that freezes idle processes must be told of it. */
export class PendingWork {
  private count = 0;
  private idle = Promise.resolve();
  private becomeIdle = (): void => undefined;
  private warned = false;

  constructor(private readonly waitUntil?: WaitUntil) {}

  get isWatched(): boolean {
    return this.waitUntil !== undefined;
  }

  /** The platform is told at once, while the request that caused the work is still the current one. */
  add(work: Promise<unknown>): void {
    if (this.count++ === 0) this.idle = new Promise((resolve) => (this.becomeIdle = resolve));
    const done = (): void => void (--this.count === 0 && this.becomeIdle());
    work.then(done, done);
    if (this.waitUntil)
      new Promise((resolve) => resolve(this.waitUntil?.(this.idle))).catch((error: unknown) => {
        if (!this.warned) new Logger('AuthModule').warn(`waitUntil threw ${originOf(error)}`);
        this.warned = true;
      });
  }

  async finish(timeout: number): Promise<void> {
    if (this.count > 0) await withTimeout(this.idle, timeout).catch(() => undefined);
  }
}
