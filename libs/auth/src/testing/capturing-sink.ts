import type { AuditEvent, AuditSink } from '../common/audit/audit-event.js';

export class CapturingSink implements AuditSink {
  private captured: AuditEvent[] = [];

  write(events: AuditEvent[]): void {
    this.captured.push(...events);
  }

  /** All events so far, or those of one type. It first waits for the ones still queued. */
  async events(type?: string): Promise<AuditEvent[]> {
    await new Promise((resolve) => setImmediate(resolve));
    return this.captured.filter((event) => type === undefined || event.type === type);
  }

  async clear(): Promise<void> {
    await this.events();
    this.captured = [];
  }
}
