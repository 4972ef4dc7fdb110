import { randomUUID } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import { unescape } from 'node:querystring';
import { normalizeAddress } from '../../common/addresses.js';
import type { RequestInfo } from '../../common/audit/audit-event.js';
import { activeTraceId, traceIdIn } from '../../common/audit/trace.js';
import { CALL, type Carrier } from '../../guards/call.js';
import { type HttpRequest, type HttpResponse, pathOf } from './messages.js';

const TOKENS = /eyJ[\w-]+\.[\w.-]*|(?:rt1|ro1|ngo)_[\w.-]+|ngk_\w+/g;

/** Bounds text that a client chose, and drops any token that it put there. */
function clientText(text: string): string {
  return text.slice(0, 256).replace(TOKENS, '[token]');
}

const SECRET_PARAMETER = /token|secret|password|signature|otp|^(key|code|hash)$|api.?key/i;

/** As in a route `reset/:token`. The value is compared as a whole segment, however it was encoded. */
function withoutSecrets(path: string, { params }: { headers?: unknown; params?: object }): string {
  const secrets: unknown[] = [];
  for (const name in params) if (SECRET_PARAMETER.test(name)) secrets.push(params[name as never]);
  if (secrets.length === 0) return path;
  return path.replace(/[^/]+/g, (part) => (secrets.includes(unescape(part)) ? '[token]' : part));
}

export const isRequestId = (value: unknown): value is string =>
  typeof value === 'string' && /^[\w.:=/+-]{1,128}$/.test(value);

/** By Node's request, which Fastify wraps. */
const chosenIds = new WeakMap<object, string>();

/** The client's, else one that the app has put on the response, else a new one. It is the same each time. */
export function idOfRequest(request: HttpRequest, response?: HttpResponse): string {
  const sent = request.headers?.['x-request-id'];
  if (isRequestId(sent)) return clientText(sent);
  const { raw = request, res = response } = request as { raw?: object; res?: HttpResponse };
  let id = chosenIds.get(raw);
  if (id === undefined) {
    const apps = res && requestIdOn(res);
    chosenIds.set(raw, (id = isRequestId(apps) ? apps : randomUUID()));
  }
  return id;
}

export function requestIdOn(response: HttpResponse): unknown {
  return (response as Partial<ServerResponse>).getHeader?.('x-request-id');
}

export function describeRequest(request: HttpRequest, response?: HttpResponse): RequestInfo {
  const { traceparent, 'user-agent': userAgent } = request.headers ?? {};
  const info: RequestInfo = {
    requestId: idOfRequest(request, response),
    // Clients whose address cannot be read share one set of limits, rather than having none.
    ip: normalizeAddress(request.ip ?? request.socket?.remoteAddress) ?? 'unknown',
    method: request.method,
    path: clientText(withoutSecrets(pathOf(request), request)),
    userAgent: typeof userAgent === 'string' ? clientText(userAgent) : undefined,
  };
  const traceId = activeTraceId() ?? traceIdIn(traceparent);
  if (traceId !== undefined) info.traceId = traceId;
  return info;
}

/** The request id, client address and the like, to pass as `info` to the services. */
export function requestInfo(request: HttpRequest): RequestInfo {
  return (request as Carrier)[CALL]?.info ?? describeRequest(request);
}
