import type { IncomingHttpHeaders, ServerResponse } from 'node:http';

/** What Express, Fastify and Node requests have in common. */
export interface HttpRequest {
  headers: IncomingHttpHeaders;
  method?: string;
  url?: string;
  originalUrl?: string;
  /** The framework's client address, which follows the app's "trust proxy" setting. */
  ip?: string;
  id?: unknown;
  body?: unknown;
  socket?: { remoteAddress?: string };
}

/** An Express response, a Fastify reply or a Node response. */
export type HttpResponse = object;

interface FastifyReply {
  raw: ServerResponse;
  header(name: string, value: string): unknown;
}

export function rawResponse(response: HttpResponse): ServerResponse {
  return (response as Partial<FastifyReply>).raw ?? (response as ServerResponse);
}

/** Adds to `Set-Cookie`, and replaces any other header. */
export function writeHeader(response: HttpResponse, name: string, value: string): void {
  const raw = rawResponse(response);
  if (raw.headersSent) return;
  if (raw !== response) (response as FastifyReply).header(name, value);
  else if (name === 'Set-Cookie') raw.appendHeader(name, value);
  else raw.setHeader(name, value);
}

/** Calls `listener` just before the headers are written to a client that is still there. It may still change any of them. */
export function whenHeadersLeave(
  response: HttpResponse,
  listener: (raw: ServerResponse) => void,
): void {
  const raw = rawResponse(response);
  const writeHead = raw.writeHead.bind(raw) as (...args: unknown[]) => ServerResponse;
  raw.writeHead = (...args: unknown[]): ServerResponse => {
    if (raw.destroyed || raw.headersSent) return writeHead(...args);
    for (const headers of args) if (typeof headers === 'object' && headers) setAll(raw, headers);
    listener(raw);
    return writeHead(...args.filter((arg) => typeof arg !== 'object'));
  };
}

/** As `writeHead` takes them: an object, a list of pairs, or names and values in turn. */
function setAll(raw: ServerResponse, headers: object): void {
  const list: unknown[] = Array.isArray(headers) ? headers : Object.entries(headers);
  const flat = (Array.isArray(list[0]) ? list.flat() : list) as string[];
  const names = flat.filter((_, index) => index % 2 === 0);
  for (const name of names) raw.removeHeader(name);
  names.forEach((name, index) => raw.appendHeader(name, flat[index * 2 + 1] as string));
}

/** Node 20 and 22. On Node 24, new properties are cheap, and the cure below would cost more than it saves. */
const ADDS_PROPERTIES_SLOWLY = parseInt(process.versions.v8) < 13;

/**
 * Express swaps each request's prototype. After that V8 builds a new hidden class for every property
 * that is added, and this module and passport add ten. Deleting one turns the request into a hash
 * table, which is cheaper; `res` is a plain property that Express itself has just set.
 */
export function readyForProperties(request: object, response: HttpResponse | undefined): void {
  const express = request as { res?: HttpResponse };
  if (!ADDS_PROPERTIES_SLOWLY || response === undefined || express.res !== response) return;
  delete express.res;
  express.res = response;
}

export function isSafeMethod(method: string | undefined): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS';
}

export function asksForWebSocket({ upgrade }: { upgrade?: unknown }): boolean {
  return typeof upgrade === 'string' && upgrade.toLowerCase() === 'websocket';
}

/** The path and query as the client sent them. */
export function targetOf(request: HttpRequest): string {
  return request.originalUrl ?? request.url ?? '';
}

export function pathOf(request: HttpRequest): string {
  const target = targetOf(request);
  const end = target.search(/[?#]/);
  return end < 0 ? target : target.slice(0, end);
}
