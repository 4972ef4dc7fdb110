import type { AuditEvent } from '../common/audit/audit-event.js';
import type { Labels } from './meter.js';

const REFUSALS = new Set(['authentication.failed', 'authorization.denied', 'login.challenged']);
const LOGIN_ACTIONS = /(^|-)login$|^(mail|totp|passkey)-verify$/;
const NOTABLE = [
  ...['account.created', 'session.revoked', 'user.revoked', 'token.revoked', 'refresh.reused'],
  ...['key.changed', 'message.failed', 'webhook.failed'],
  ...['alert.signature_failures', 'alert.service_token_failing', 'alert.store_data_lost'],
];

/** The module's own names are fixed. These limits are for an app that makes an `AuthError` from input. */
const NAME = /^[a-z][a-z_-]{0,39}$/;
const MAX_REFUSAL_SERIES = 300;
const OTHER = { action: 'other', code: 'other', reason: 'other' };

/** Each starts at zero, since a series that appears with its first event shows no increase. */
const zeros = (names: string[]): Map<string, number> => new Map(names.map((name) => [name, 0]));
const nameOf = (value: unknown): string =>
  typeof value === 'string' && NAME.test(value) ? value : 'other';

/** Counts events as they are recorded, so a sink that drops some changes no figure. */
export class EventCounts {
  readonly logins = zeros(['success', 'challenged', 'failure']);
  readonly refreshes = zeros(['success', 'failure']);
  readonly notable = zeros(NOTABLE);
  readonly refusals = new Map<string, { labels: Labels; count: number }>();

  add(event: AuditEvent): void {
    const { type } = event;
    if (type === 'login.succeeded') increment(this.logins, 'success');
    else if (type === 'token.refreshed') increment(this.refreshes, 'success');
    else if (REFUSALS.has(type)) this.addRefusal(event);
    else increment(this.notable, type);
  }

  private addRefusal({ type, action: given = 'request', errorCode, reason }: AuditEvent): void {
    const action = nameOf(given);
    if (type === 'login.challenged') increment(this.logins, 'challenged');
    else if (LOGIN_ACTIONS.test(action)) increment(this.logins, 'failure');
    else if (action === 'refresh') increment(this.refreshes, 'failure');

    const own = { action, code: nameOf(errorCode), reason: nameOf(reason) };
    const hasRoom = this.refusals.size < MAX_REFUSAL_SERIES || this.refusals.has(keyOf(own));
    const labels = hasRoom ? own : OTHER;
    const count = this.refusals.get(keyOf(labels))?.count ?? 0;
    this.refusals.set(keyOf(labels), { labels, count: count + 1 });
  }
}

function keyOf({ action, code, reason }: typeof OTHER): string {
  return `${action} ${code} ${reason}`;
}

function increment(counts: Map<string, number>, name: string): void {
  const count = counts.get(name);
  if (count !== undefined) counts.set(name, count + 1);
}
