import { performance } from 'node:perf_hooks';
import { type Clock, SECOND } from '../../common/clock.js';
import type { StoreSettings } from '../../common/config/store-settings.js';

/** A timer that is later than this was not merely kept waiting by other work. */
const TIMER_SLACK = 250;
/** After this long, the store may have closed a connection without this process hearing of it. */
const LONG_PAUSE = 2 * SECOND;

export type FreshnessSettings = Pick<StoreSettings, 'pollInterval' | 'maxStaleness' | 'serverless'>;

/** A platform that pauses a process may stop either system clock, and the app may inject a third. */
interface Moment {
  app: number;
  wall: number;
  steady: number;
}

export interface Attempt extends Moment {
  pauses: number;
}

/** Knows how old the view of the log is, and whether the process has stood still since it was read. */
export class Freshness {
  /** A little early, so that the read too fits inside the stated interval. */
  readonly period: number;
  private readonly allowance: number;
  private synced = { app: -Infinity, steady: -Infinity };
  private beat: Moment;
  private pauses = 0;
  private answered = 0;

  constructor(
    private readonly settings: FreshnessSettings,
    private readonly clock: Clock,
    private readonly onLongPause: () => void,
  ) {
    this.period = settings.pollInterval * 0.8;
    // With no timer, every gap between two reads counts as a pause.
    this.allowance = settings.serverless ? settings.pollInterval : this.period + TIMER_SLACK;
    this.beat = this.moment();
  }

  /** No read has begun and ended since the last pause. */
  get isBehind(): boolean {
    return this.answered !== this.pauses;
  }

  get age(): number {
    return performance.now() - this.synced.steady;
  }

  /** Within `AUTH_STORE_MAX_STALENESS`. */
  isFresh(now: number, steady = performance.now()): boolean {
    const { synced, settings } = this;
    return (
      Math.abs(now - synced.app) <= settings.maxStaleness &&
      steady - synced.steady <= settings.maxStaleness
    );
  }

  /** Fresh, and with no pause to make up for. Every guarded request asks this. */
  isCurrent(now: number): boolean {
    const steady = performance.now();
    return (
      this.answered === this.pauses &&
      this.gap(now, Date.now(), steady) <= this.allowance &&
      this.isFresh(now, steady)
    );
  }

  notice(): void {
    const now = this.moment();
    if (this.gap(now.app, now.wall, now.steady) <= this.allowance) return;
    const real = this.gap(this.beat.app, now.wall, now.steady);
    this.pauses++;
    this.beat = now;
    if (!this.settings.serverless && real > this.period + LONG_PAUSE) this.onLongPause();
  }

  /** The process is running, and a read begins or is under way. */
  tick(): Attempt {
    this.notice();
    this.beat = this.moment();
    return { ...this.beat, pauses: this.pauses };
  }

  followsLastPause({ pauses }: Attempt): boolean {
    return pauses === this.pauses;
  }

  /** `lag` is how far the server that answered was behind. */
  succeeded({ app, steady, pauses }: Attempt, lag = 0): void {
    this.answered = pauses;
    if (steady - lag >= this.synced.steady) this.synced = { app: app - lag, steady: steady - lag };
  }

  /** With no timer, requests are spared another try for one interval. */
  failed(attempt: Attempt): void {
    this.answered = (this.settings.serverless ? this.tick() : attempt).pauses;
  }

  private gap(app: number, wall: number, steady: number): number {
    const { beat } = this;
    return Math.max(Math.abs(app - beat.app), Math.abs(wall - beat.wall), steady - beat.steady);
  }

  private moment(): Moment {
    return { app: this.clock.now(), wall: Date.now(), steady: performance.now() };
  }
}
