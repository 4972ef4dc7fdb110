import { createHmac, randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { AuditEvent } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { type Clock, MINUTE, SECOND } from '../common/clock.js';
import type { WebhookSettings } from '../common/config/webhook-settings.js';
import { messageOf } from '../common/values.js';

const RETRY_AFTER = [SECOND, 5 * SECOND, 30 * SECOND, 2 * MINUTE, 10 * MINUTE];
const TIMEOUT = 5 * SECOND;
const MAX_PENDING = 100;
/** Standard Webhooks: an endpoint that answers 410 wants no more. */
const GONE = 'the endpoint answered 410';

/** Posts events signed as Standard Webhooks specifies. Retries do not outlive the process. */
export class Webhook {
  private readonly stopping = new AbortController();
  private readonly pending = new Set<Promise<void>>();

  constructor(
    private readonly settings: WebhookSettings,
    private readonly audit: AuditService,
    private readonly clock: Clock,
    private readonly retryAfter: readonly number[] = RETRY_AFTER,
  ) {
    setMaxListeners(MAX_PENDING, this.stopping.signal);
  }

  send(event: AuditEvent): void {
    if (this.pending.size >= MAX_PENDING)
      return this.giveUp(event, 'too many deliveries are waiting');
    const delivery = this.deliver(event).finally(() => this.pending.delete(delivery));
    this.pending.add(delivery);
  }

  /** Lets the attempts under way finish, and gives up the retries. */
  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.all(this.pending);
  }

  private async deliver(event: AuditEvent): Promise<void> {
    const id = `msg_${randomUUID()}`;
    const body = JSON.stringify({ type: event.type, timestamp: event.time, data: event });
    const first = this.attempt(id, body);
    this.audit.pending.add(first.then(() => new Promise((resolve) => setImmediate(resolve))));
    let failure = await first;
    for (const delay of this.retryAfter) {
      if (failure === undefined || failure === GONE) break;
      const jittered = delay * (0.8 + Math.random() * 0.4);
      if (
        !(await sleep(jittered, true, { signal: this.stopping.signal, ref: false }).catch(
          () => false,
        ))
      )
        break;
      failure = await this.attempt(id, body);
    }
    if (failure !== undefined) this.giveUp(event, failure);
  }

  /** What went wrong, if anything. */
  private async attempt(id: string, body: string): Promise<string | undefined> {
    const timestamp = Math.floor(this.clock.now() / SECOND);
    const signature = createHmac('sha256', this.settings.key)
      .update(`${id}.${timestamp}.${body}`)
      .digest('base64');
    try {
      const response = await fetch(this.settings.url, {
        method: 'POST',
        headers: {
          'content-type': 'application/json',
          'webhook-id': id,
          'webhook-timestamp': String(timestamp),
          'webhook-signature': `v1,${signature}`,
        },
        body,
        redirect: 'manual',
        signal: AbortSignal.timeout(TIMEOUT),
      });
      await response.body?.cancel();
      return response.ok ? undefined : `the endpoint answered ${response.status}`;
    } catch (error) {
      return messageOf(error);
    }
  }

  private giveUp(event: AuditEvent, detail: string): void {
    this.audit.record({ type: 'webhook.failed', outcome: 'failure', event: event.type, detail });
  }
}
