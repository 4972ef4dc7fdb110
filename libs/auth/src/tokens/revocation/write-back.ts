import { Logger } from '@nestjs/common';
import type { AuditService } from '../../common/audit/audit.service.js';
import type { StoreMonitor } from '../../common/store-monitor.js';
import type { LogMarks } from './log-marks.js';
import type { LogReader } from './log-reader.js';
import {
  type Revocation,
  type RevocationStore,
  type RevokeCommand,
  sessionIdIn,
} from './revocation.store.js';

const SESSIONS_AT_ONCE = 64;
const ENTRIES_AT_ONCE = 1000;

export interface WriteBackParts {
  store: RevocationStore;
  monitor: StoreMonitor;
  audit: AuditService;
}

/** Reports a loss, and gives the store back what this process holds. Every write is safe to repeat. */
export class WriteBack {
  private readonly logger = new Logger('AuthStore');
  /** The steps in order. The commands of one step run together. */
  private steps: RevokeCommand[][] = [];
  private running = false;
  private stopped = false;
  private alerted = false;
  private closingMark: string | undefined;

  constructor(
    private readonly parts: WriteBackParts,
    private readonly marks: LogMarks,
    private readonly reader: LogReader,
  ) {}

  get isBusy(): boolean {
    return this.steps.length > 0;
  }

  /** Alerts once, until the store has shown that it kept what was written back; and for every new hold. */
  report(count: number, held = 0): void {
    const { monitor, audit } = this.parts;
    if (this.alerted && held === 0) return;
    this.alerted = true;
    const detail =
      `The store has lost writes that it had acknowledged, as after a failover or a restore. This instance is writing back the revocations that are missing (${count}). ` +
      (held > 0
        ? `Accounts that may have lost a change, such as a new password or a second factor, are held (${held}). Repeat those changes, and run: npx nest-gatehouse users release`
        : 'This instance knows of no lost change to an account.');
    this.logger.error(detail);
    audit.record({ type: 'alert.store_data_lost', outcome: 'failure', count, held, detail });
    const mark = this.marks.create('loss', monitor.now());
    this.marks.own(mark);
    this.steps.unshift([{ entries: [mark] }]);
  }

  /** `ended` are sessions whose entries have expired: only their rows need to go. */
  plan(missing: Revocation[], ended: Revocation[]): void {
    const sessions: RevokeCommand[] = [];
    const others: Revocation[] = [];
    for (const entry of missing) {
      const sessionId = sessionIdIn(entry.key);
      if (sessionId === undefined) others.push(entry);
      else sessions.push({ sessionId, entries: [entry] });
    }
    for (const { key } of ended) sessions.push({ sessionId: sessionIdIn(key), entries: [] });
    const closing = this.marks.create('bookmark', this.parts.monitor.now());
    this.closingMark = closing.key;
    this.steps = this.steps.concat(
      chunks(sessions, SESSIONS_AT_ONCE),
      chunks(others, ENTRIES_AT_ONCE).map((entries) => [{ entries }]),
      [[{ entries: [closing] }]],
    );
  }

  heard({ key }: Revocation): void {
    if (key === this.closingMark) this.alerted = false;
  }

  /** Goes on with what is planned, in the background. After a failure, call it again. */
  resume(): void {
    const { store, monitor } = this.parts;
    const { pending } = this.parts.audit;
    if (this.running) return;
    if (this.isBusy) return pending.add(this.run());
    if (!this.marks.takeDue(monitor.now())) return;
    const entries = [this.marks.create('bookmark', monitor.now())];
    pending.add(monitor.succeeds(() => store.revoke({ entries })));
  }

  stop(): void {
    this.stopped = true;
  }

  private async run(): Promise<void> {
    const { store, monitor } = this.parts;
    this.running = true;
    while (this.isBusy && !this.stopped) {
      const step = this.steps[0] as RevokeCommand[];
      if (!(await monitor.succeeds(() => Promise.all(step.map((one) => store.revoke(one)))))) break;
      this.steps.splice(this.steps.indexOf(step), 1);
      // The write-back can be lost in its turn, which the next read then shows.
      const [last] = step[0]?.entries ?? [];
      if (last && last.key === this.closingMark) this.reader.unread.set(last.key, last);
    }
    this.running = false;
  }
}

function chunks<T>(items: T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, index) =>
    items.slice(index * size, (index + 1) * size),
  );
}
