import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { Invocation } from '../command.js';
import { operatorOf } from '../context.js';

/** Who ran the command, for its audit events. */
export function infoOf(invocation: Invocation): RequestInfo & { operator: string } {
  return { method: 'CLI', operator: operatorOf(invocation) };
}
