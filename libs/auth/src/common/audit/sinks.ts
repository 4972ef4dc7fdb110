import { appendFile, mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Logger } from '@nestjs/common';
import { printable } from '../values.js';
import type { AuditEvent, AuditSink } from './audit-event.js';

export function eventLine(event: AuditEvent): string {
  return printable(JSON.stringify(event));
}

/** One JSON line per event through Nest's Logger; failures are warnings. */
export class LoggerSink implements AuditSink {
  private readonly logger = new Logger('Audit');

  write(events: AuditEvent[]): void {
    for (const event of events)
      this.logger[event.outcome === 'failure' ? 'warn' : 'log'](eventLine(event));
  }
}

/** Appends JSON Lines. The file is opened per batch, so it can be rotated by renaming it. */
export class JsonLinesSink implements AuditSink {
  constructor(private readonly path: string) {}

  /** For `doctor`. @internal */
  get auditFile(): string {
    return this.path;
  }

  async write(events: AuditEvent[]): Promise<void> {
    await mkdir(dirname(this.path), { recursive: true });
    await appendFile(this.path, events.map((event) => `${eventLine(event)}\n`).join(''), {
      mode: 0o600,
    });
  }
}
