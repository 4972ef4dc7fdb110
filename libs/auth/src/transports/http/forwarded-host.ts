import { isRecord } from '../../common/values.js';
import type { HttpRequest } from './messages.js';

const PROBE = { host: 'direct', 'x-forwarded-host': 'first, last' };

/**
 * `X-Forwarded-Host`, if the framework trusts the peer that sent it. `framework` is the Express or
 * Fastify instance, for requests that never pass through it, such as a WebSocket's.
 */
export function forwardedHost(request: HttpRequest, framework: unknown): string | undefined {
  const { headers, socket } = request;
  const sent = headers['x-forwarded-host'];
  if (typeof sent !== 'string' || !socket) return undefined;
  const hosts = sent.split(',').map((host) => host.trim());
  const choice = choiceOf(request, socket) ?? choiceOf(requestPrototype(framework), socket);
  return choice && hosts.at(choice === 'first' ? 0 : -1);
}

/**
 * Which entry the framework believes from this peer, if any. Its `hostname` is asked about a made-up
 * header, since the real answer lacks the port and does not say which header it came from.
 */
function choiceOf(prototype: unknown, socket: object): 'first' | 'last' | undefined {
  if (!isRecord(prototype)) return undefined;
  const { hostname } = Object.create(prototype, {
    headers: { value: PROBE },
    socket: { value: socket },
    connection: { value: socket },
    raw: { value: { headers: PROBE, socket } },
  }) as { hostname?: unknown };
  return hostname === 'first' || hostname === 'last' ? hostname : undefined;
}

/** Fastify keeps its own under a private symbol. Were that to move, no proxy would be trusted. */
function requestPrototype(framework: unknown): unknown {
  if (!framework) return undefined;
  const instance = framework as Record<string | symbol, { prototype?: unknown } | undefined>;
  const key = Object.getOwnPropertySymbols(instance).find(
    ({ description }) => description === 'fastify.Request',
  );
  return key ? instance[key]?.prototype : instance.request;
}
