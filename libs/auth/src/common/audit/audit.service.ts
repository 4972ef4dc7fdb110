import { Logger } from '@nestjs/common';
import { type Clock, isoTime } from '../clock.js';
import { withTimeout } from '../timeout.js';
import { originOf } from '../values.js';
import type { AuditEvent, AuditSink, RequestInfo } from './audit-event.js';
import { PendingWork } from './pending-work.js';
import { SinkQueue } from './sink-queue.js';
import { activeTraceId } from './trace.js';

const FLUSH_TIMEOUT = 3000;

export class AuditService {
  private readonly logger = new Logger('AuthAudit');
  private readonly queues: Set<SinkQueue>;

  /** @internal */
  constructor(
    sinks: readonly AuditSink[],
    private readonly clock: Clock,
    /** Whatever ends in an event is added here. @internal */
    readonly pending = new PendingWork(),
    /** Sees each event at once, before any sink can drop it. */
    private readonly counter?: { add(event: AuditEvent): void },
  ) {
    this.queues = new Set(sinks.map((sink) => new SinkQueue(sink, clock)));
  }

  /** How many events the sinks have lost since start-up. */
  get dropped(): number {
    return [...this.queues].reduce((sum, queue) => sum + queue.dropped, 0);
  }

  /** Queues an event and returns at once. `outcome` defaults to `'success'`. */
  record(fields: Partial<AuditEvent> & { type: string }, info?: RequestInfo): void {
    const event: AuditEvent = {
      type: fields.type,
      time: isoTime(this.clock.now()),
      outcome: 'success',
    };
    const about = info as Partial<AuditEvent> | undefined;
    for (const name in about) if (about[name] !== undefined) event[name] = about[name];
    for (const name in fields) if (fields[name] !== undefined) event[name] = fields[name];
    const traceId = event.traceId ?? activeTraceId();
    if (traceId !== undefined) event.traceId = traceId;
    Object.freeze(event);
    this.counter?.add(event);
    for (const queue of this.queues) queue.push(event);
    if (this.pending.isWatched) this.pending.add(this.drained());
  }

  /** Calls `listener` off the request path for one type, or `'*'`. Returns a function that stops it. */
  on(type: string, listener: (event: AuditEvent) => unknown): () => void {
    const write = async (events: AuditEvent[]): Promise<void> => {
      for (const event of events.filter((candidate) => type === '*' || candidate.type === type)) {
        try {
          await listener(event);
        } catch (error) {
          this.logger.warn(`A listener for ${event.type} threw ${originOf(error)}`);
        }
      }
    };
    const queue = new SinkQueue({ write }, this.clock);
    this.queues.add(queue);
    return () => void this.queues.delete(queue);
  }

  /** Waits until the sinks have what is queued, for three seconds at most. Shutdown calls it. */
  async flush(): Promise<void> {
    await this.drained().catch(() =>
      this.logger.warn('An audit sink did not finish in time; its queued events may be lost.'),
    );
  }

  private drained(): Promise<unknown> {
    return withTimeout(Promise.all([...this.queues].map((queue) => queue.idle())), FLUSH_TIMEOUT);
  }
}
