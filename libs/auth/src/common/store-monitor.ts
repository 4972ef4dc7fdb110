import { Logger } from '@nestjs/common';
import { unavailable } from './auth-error.js';
import { type Clock, SECOND } from './clock.js';
import { withTimeout } from './timeout.js';
import { messageOf } from './values.js';

/** Smaller differences between clocks are within what a round trip can measure. */
const SKEW_NOISE = SECOND / 2;

/** Hears how many milliseconds a call to the store took. */
export type CallTimer = (duration: number, succeeded: boolean) => void;

interface Outage {
  from: number;
  until: number;
}

/** Bounds every store call, turns its failure into a 503, and keeps the time that instances share. */
export class StoreMonitor {
  private readonly logger = new Logger('AuthStore');
  private skew = 0;
  private outages: Outage[] = [];
  private down = false;
  private readonly listeners: (() => void)[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly timeout: number,
    private readonly onTimed?: CallTimer,
  ) {}

  /** `listener` runs before each call. */
  onCall(listener: () => void): void {
    this.listeners.push(listener);
  }

  async call<T>(work: () => Promise<T>): Promise<T> {
    for (const listener of this.listeners) listener();
    const startedAt = this.now();
    const began = performance.now();
    try {
      const result = await withTimeout(work(), this.timeout);
      this.onTimed?.(performance.now() - began, true);
      if (this.down) this.recover();
      return result;
    } catch (error) {
      this.onTimed?.(performance.now() - began, false);
      if (!this.down) this.fail(startedAt, error);
      throw unavailable('store_unavailable', `the store failed: ${messageOf(error)}`);
    }
  }

  /** For work that no request waits for. Its failure is no outage: the store may only be read-only. */
  async succeeds(work: () => Promise<unknown>): Promise<boolean> {
    try {
      await withTimeout(work(), this.timeout);
      return true;
    } catch {
      return false;
    }
  }

  /** This instance's clock, corrected to the store's. Session times use it. */
  now(): number {
    return this.clock.now() + this.skew;
  }

  /** Takes a reading of the store's clock that was asked for at the system time `askedAt`. */
  observeTime(storeTime: number, askedAt: number): void {
    const roundTrip = Date.now() - askedAt;
    if (Math.abs(roundTrip) > SKEW_NOISE) return;
    const skew = Math.round(storeTime - askedAt - roundTrip / 2);
    this.skew = Math.abs(skew) > SKEW_NOISE ? skew : 0;
  }

  /** How much of the time from `from` to `until` the store was answering. */
  uptimeBetween(from: number, until: number): number {
    const overlap = (outage: Outage): number =>
      Math.max(0, Math.min(until, outage.until) - Math.max(from, outage.from));
    return this.outages.reduce((left, outage) => left - overlap(outage), until - from);
  }

  private fail(startedAt: number, error: unknown): void {
    this.down = true;
    const from = Math.max(startedAt, this.outages.at(-1)?.until ?? 0);
    this.outages = [...this.outages.slice(-15), { from, until: Infinity }];
    this.logger.error(`The store is not answering: ${messageOf(error)}`);
  }

  private recover(): void {
    this.down = false;
    (this.outages.at(-1) as Outage).until = this.now();
    this.logger.log('The store is answering again.');
  }
}
