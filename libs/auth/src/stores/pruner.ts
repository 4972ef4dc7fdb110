import { MINUTE } from '../common/clock.js';
import { MAX_CLOCK_TOLERANCE, type TokenSettings } from '../common/config/settings.js';
import type { Records } from '../common/records/records.js';
import type { StoreMonitor } from '../common/store-monitor.js';
import type { AuthStore } from './auth.store.js';

/** An instance with a slow clock and the largest tolerance still finds what it needs. */
const RETENTION = MAX_CLOCK_TOLERANCE + 10 * MINUTE;

/** Where a request may have to wait for a round, it stays short. */
const BATCHES_ON_DEMAND = 20;

/** Deletes expired rows about once a minute, in batches, letting requests run in between. */
export class Pruner {
  private timer: NodeJS.Timeout | undefined;
  private running = false;
  private stopped = false;
  private ranAt = -Infinity;
  private readonly began = { wall: Date.now(), steady: performance.now() };

  constructor(
    private readonly store: AuthStore,
    private readonly monitor: StoreMonitor,
    private readonly settings?: Pick<TokenSettings, 'maxAge'>,
    private readonly records?: Pick<Records, 'prune'>,
  ) {}

  start(): void {
    this.timer = setInterval(() => void this.run(), MINUTE * (0.75 + Math.random() / 2)).unref();
  }

  stop(): void {
    this.stopped = true;
    clearInterval(this.timer);
  }

  /** In place of `start`, for a process without timers. Undefined unless a round is due. */
  runIfDue(): Promise<void> | undefined {
    const now = this.monitor.now();
    if (Math.abs(now - this.ranAt) < MINUTE) return undefined;
    this.ranAt = now;
    return this.run(BATCHES_ON_DEMAND);
  }

  async run(batches = Infinity): Promise<void> {
    if (this.running) return;
    this.running = true;
    for (let left = batches; left > 0; left--) {
      await new Promise((resolve) => setImmediate(resolve));
      // The monitor logs a failure, and the next round tries again.
      if (this.stopped || (await this.batch().catch(() => 0)) === 0) break;
    }
    this.running = false;
  }

  private async batch(): Promise<number> {
    const { store, monitor } = this;
    const maxAge = this.settings?.maxAge;
    const time = monitor.now() - this.leap() - RETENTION;
    const pruned =
      (await monitor.call(() => store.prune(time))) || ((await this.records?.prune(time)) ?? 0);
    if (pruned > 0 || maxAge === undefined) return pruned;
    return monitor.call(async () => (await store.limitCutoffs?.(maxAge)) ?? 0);
  }

  /** How far the system clock has jumped ahead. It may be wrong, so it is believed only bit by bit. */
  private leap(): number {
    const { wall, steady } = this.began;
    return Math.max(0, Date.now() - wall - 1.25 * (performance.now() - steady) - MINUTE);
  }
}
