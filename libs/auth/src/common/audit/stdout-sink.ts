import { messageOf } from '../values.js';
import type { AuditEvent, AuditSink } from './audit-event.js';
import { eventLine } from './sinks.js';

/** The value of `AUTH_AUDIT_FILE` that stands for standard output. */
export const STDOUT = '-';

/** Up to this size, Linux does not mix a write to a pipe with those of other processes. */
const PIPE_BUF = 4096;

const ignore = (): void => undefined;

/** JSON Lines on standard output. It waits for each write, so a slow reader fills only the sink's queue. */
export class StdoutSink implements AuditSink {
  private hasFailed = false;

  constructor() {
    // Without a listener a closed pipe ends the process, also at the Logger's warning of the loss.
    if (!process.stdout.listeners('error').includes(ignore)) process.stdout.on('error', ignore);
  }

  async write(events: AuditEvent[]): Promise<void> {
    let [lines, size] = ['', 0];
    for (const event of events) {
      const line = `${eventLine(event)}\n`;
      const bytes = Buffer.byteLength(line);
      if (size > 0 && size + bytes > PIPE_BUF) {
        await this.send(lines);
        [lines, size] = ['', 0];
      }
      lines += line;
      size += bytes;
    }
    await this.send(lines);
  }

  private async send(text: string): Promise<void> {
    const error = await new Promise<Error | null | undefined>((done) =>
      process.stdout.write(text, done),
    );
    // Not through the Logger, which most likely writes to the same place.
    if (error && !this.hasFailed)
      console.error(
        `nest-gatehouse is losing audit events: standard output cannot be written (${messageOf(error)}).`,
      );
    this.hasFailed = Boolean(error);
    if (error) throw error;
  }
}
