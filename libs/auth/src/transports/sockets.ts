import type { IncomingMessage } from 'node:http';
import type { AuthError } from '../common/auth-error.js';
import { isRecord } from '../common/values.js';
import type { MercuriusSocketContext } from '../guards/execution-context.js';
import type { HttpRequest } from './http/messages.js';

/** A long-lived connection, whichever library made it. */
export interface Connection {
  /** The HTTP request that opened it. */
  request: HttpRequest;
  /** What the client sent in place of a header, which a browser cannot set on a WebSocket. */
  offered?: unknown;
  close(error: AuthError): void;
  onClose(listener: () => void): void;
}

export interface IoSocket {
  request: IncomingMessage;
  handshake: { auth: unknown };
  connected: boolean;
  emit(event: string, payload: unknown): unknown;
  disconnect(): unknown;
  once(event: string, listener: () => void): unknown;
}

export interface WebSocket {
  readyState: number;
  close(code: number, reason: string): void;
  terminate(): void;
  send(text: string): void;
  on(event: string, listener: (payload: unknown) => void): unknown;
  once(event: string, listener: () => void): unknown;
}

/** A peer that ignores the close frame could otherwise go on sending for 30 seconds. */
const CLOSE_WAIT = 1000;

export function isIoSocket(client: object): client is IoSocket {
  return 'handshake' in client && 'disconnect' in client;
}

/** `{ token }`, or `{ authorization: 'Bearer …' }` in either case, bare or under `headers`. */
function tokenField(params: unknown): unknown {
  if (!isRecord(params)) return undefined;
  const fields = isRecord(params.headers) ? { ...params.headers, ...params } : params;
  return fields.token ?? fields.authorization ?? fields.Authorization;
}

export function ioConnection(socket: IoSocket): Connection {
  return {
    request: socket.request,
    offered: tokenField(socket.handshake.auth),
    close(error) {
      socket.emit('exception', { status: 'error', ...error.getResponse() });
      socket.disconnect();
    },
    onClose: (listener) =>
      socket.connected ? void socket.once('disconnect', listener) : listener(),
  };
}

/** From `new WebSocket(url, ['bearer', token])`. */
export function subprotocolToken(request: HttpRequest): string | undefined {
  return /^bearer *, *([^, ]+)/i.exec(request.headers['sec-websocket-protocol'] ?? '')?.[1];
}

/** 1013 is "try again later" (RFC 6455 registry); `refusedCode` is the protocol's own. */
function webSocketConnection(
  socket: WebSocket,
  request: HttpRequest,
  offered: unknown,
  refusedCode: number,
): Connection {
  return {
    request,
    offered,
    close(error) {
      socket.close(error.code === 'auth_unavailable' ? 1013 : refusedCode, error.code);
      setTimeout(() => socket.terminate(), CLOSE_WAIT).unref();
    },
    onClose: (listener) =>
      socket.readyState === 3 ? listener() : void socket.once('close', listener),
  };
}

/** Nest 11 only emits an exception on a `ws` socket, where the client never hears it. Nest 12 sends it. */
export function forwardRefusals(socket: WebSocket): void {
  socket.on('exception', (data) => {
    if (isRecord(data) && 'errorCode' in data)
      socket.send(JSON.stringify({ event: 'exception', data }));
  });
}

export function wsConnection(socket: WebSocket, request: HttpRequest): Connection {
  return webSocketConnection(socket, request, subprotocolToken(request), 4401);
}

/** graphql-ws clients give up after 4401, and after 4403 reconnect with fresh `connectionParams`. */
export function graphqlWsConnection(context: {
  connectionParams?: unknown;
  extra: { socket: WebSocket; request: HttpRequest };
}): Connection {
  return webSocketConnection(
    context.extra.socket,
    context.extra.request,
    tokenField(context.connectionParams),
    4403,
  );
}

/**
 * Mercurius copies `connection_init` into the request's headers, where a hostile page could so claim
 * to be of the same origin. The headers are taken as they were sent.
 */
export function mercuriusConnection({
  request: { raw, ip },
  _connectionInit: params,
}: MercuriusSocketContext): Connection {
  const sent = raw.rawHeaders
    .filter((_, index) => index % 2 === 0)
    .map((name) => name.toLowerCase());
  const headers = Object.fromEntries(sent.map((name) => [name, raw.headers[name]]));
  const request = { headers, ip, method: raw.method, url: raw.url, socket: raw.socket };
  // The context does not hold the WebSocket, but ws keeps it on the connection.
  const slot = Object.getOwnPropertySymbols(raw.socket).find(
    (key) => key.description === 'websocket',
  );
  const socket = slot && (Reflect.get(raw.socket, slot) as WebSocket | undefined);
  return socket
    ? webSocketConnection(socket, request, tokenField(params), 4403)
    : { ...bareConnection(raw), request, offered: tokenField(params) };
}

/** A connection of which only the request is known. All that can be done is to cut it. */
export function bareConnection(request: IncomingMessage): Connection {
  const { socket } = request;
  return {
    request,
    close: () => void socket.destroy(),
    onClose: (listener) => (socket.destroyed ? listener() : void socket.once('close', listener)),
  };
}
