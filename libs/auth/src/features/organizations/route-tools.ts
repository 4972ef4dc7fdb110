// What the two controllers share.
import { applyDecorators } from '@nestjs/common';
import type { VerifiedToken } from '../kit/data.js';
import { AuthError } from '../kit/helpers.js';
import {
  callerOf,
  type ErrorStatus,
  type HttpRequest,
  object,
  Operation,
  OwnerOnly,
  requestInfo,
  SCHEMAS,
} from '../kit/routes.js';
import type { Act } from './act.js';
import type { Keeping } from './keeping.js';
import { MAX_PAGE } from './shapes.js';

const { text } = SCHEMAS;
export const TIME = { type: 'string', format: 'date-time' };
export const USER_ORGANIZATION = object({ id: text, name: text, role: text });

type Details = Partial<Parameters<typeof Operation>[0]>;
const ERRORS: ErrorStatus[] = [400, 403, 404, 429, 503];

/** Only a user in person changes an organization: no API key, and no impersonation. */
export const WriteRoute = (summary: string, details: Details = {}): MethodDecorator =>
  applyDecorators(OwnerOnly(), Operation({ summary, status: 204, errors: ERRORS, ...details }));

export const ListRoute = (summary: string, name: string, items: object): MethodDecorator =>
  Operation({
    summary,
    status: 200,
    query: { cursor: text, limit: { type: 'integer', minimum: 1, maximum: MAX_PAGE } },
    answer: object({ [name]: { type: 'array', items } }, { next: text }),
    errors: [400, 403, 503],
  });

/** These routes are for people. A key's permissions say nothing of them, and a minted token's subject may be a user's id by chance. */
export function personOf(request: HttpRequest): VerifiedToken {
  const caller = callerOf(request);
  if (caller.kind === undefined && !caller.minted) return caller;
  throw new AuthError('forbidden', { reason: 'not_the_owner', subject: caller.principal.id });
}

/** Throttles a change, and records its refusal. */
export function handleWrite<T>(
  { parts: { requests } }: Keeping,
  request: HttpRequest,
  work: (act: Act, callerId: string) => Promise<T>,
): Promise<T> {
  const info = requestInfo(request);
  return requests.attempt('organization', info, async () => {
    const caller = personOf(request);
    await requests.limit('organizationChangePerAccount', caller.principal.id);
    return work({ caller, info }, caller.principal.id);
  });
}

export function handleRead<T>(
  { parts: { requests } }: Keeping,
  request: HttpRequest,
  work: (callerId: string) => Promise<T>,
): Promise<T> {
  return requests.attempt('organization', requestInfo(request), () =>
    work(personOf(request).principal.id),
  );
}
