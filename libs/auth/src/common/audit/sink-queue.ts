import { Logger } from '@nestjs/common';
import { type Clock, isoTime, MINUTE } from '../clock.js';
import { originOf } from '../values.js';
import type { AuditEvent, AuditSink } from './audit-event.js';

/** Events that anyone can cause have room of their own, so a flood of them drops only its like. */
const CAPACITY = { floodable: 5000, other: 10_000 };

function laneOf({ type, outcome, subject }: AuditEvent): keyof typeof CAPACITY {
  const refusal = type === 'authentication.failed' || type === 'authorization.denied';
  const cheapRequest =
    type === 'request.handled' && (outcome === 'failure' || subject === undefined);
  return refusal || cheapRequest ? 'floodable' : 'other';
}

/** A bounded queue before one sink, so that a slow sink holds up neither requests nor other sinks. */
export class SinkQueue {
  dropped = 0;
  private readonly logger = new Logger('AuthAudit');
  private waiting: AuditEvent[] = [];
  private used = { floodable: 0, other: 0 };
  private unreported = 0;
  private warnedAt = -Infinity;
  private draining: Promise<void> | undefined;

  constructor(
    private readonly sink: AuditSink,
    private readonly clock: Clock,
  ) {}

  push(event: AuditEvent): void {
    const lane = laneOf(event);
    if (this.used[lane] >= CAPACITY[lane]) return this.drop(1, 'it is too slow');
    this.used[lane]++;
    this.waiting.push(event);
    this.draining ??= this.drain();
  }

  /** Resolves once nothing is waiting. */
  async idle(): Promise<void> {
    await this.draining;
  }

  private async drain(): Promise<void> {
    while (this.waiting.length > 0) {
      await new Promise((resolve) => setImmediate(resolve));
      const batch = this.waiting;
      const count = this.unreported;
      this.waiting = [];
      this.used = { floodable: 0, other: 0 };
      const report: AuditEvent = {
        type: 'audit.dropped',
        time: isoTime(this.clock.now()),
        outcome: 'failure',
        count,
      };
      const size = batch.length;
      try {
        await this.sink.write(count > 0 ? [...batch, report] : batch);
        this.unreported -= count;
      } catch (error) {
        this.drop(size, `it threw ${originOf(error)}`);
      }
    }
    this.draining = undefined;
  }

  private drop(count: number, why: string): void {
    this.dropped += count;
    this.unreported += count;
    const now = this.clock.now();
    if (now - this.warnedAt < MINUTE) return;
    this.warnedAt = now;
    this.logger.warn(`An audit sink is losing events (${this.dropped} so far): ${why}`);
  }
}
