import type { IncomingMessage } from 'node:http';
import { HttpException, Logger } from '@nestjs/common';
import { AuthError, type AuthErrorCode } from '../common/auth-error.js';
import { SettingsError } from '../common/config/settings-reader.js';
import { originOf } from '../common/values.js';
import { CALL, type Carrier } from '../guards/call.js';
import type { CompiledRule, RuleEnforcer } from '../guards/rules/rule-enforcer.js';
import type { CallFinder } from './call-finder.js';
import { errorHeaders } from './http/error-response.js';
import { SocketCall } from './socket-call.js';
import {
  type Connection,
  forwardRefusals,
  ioConnection,
  type IoSocket,
  subprotocolToken,
  type WebSocket,
  wsConnection,
} from './sockets.js';

interface IoNamespace {
  use(middleware: (socket: IoSocket, next: (error?: Error) => void) => void): unknown;
  prependListener(event: 'connection', listener: (socket: IoSocket & Carrier) => void): unknown;
  sockets: Map<string, IoSocket>;
  server: { _opts?: { connectionStateRecovery?: unknown } };
}

type Verdict = (
  ok: boolean,
  status?: number,
  body?: string,
  headers?: Record<string, string>,
) => void;

interface WsServer {
  options: { verifyClient?: ((info: { req: IncomingMessage }, done: Verdict) => unknown) | null };
  clients?: Set<WebSocket>;
  prependListener(
    event: 'connection',
    listener: (socket: WebSocket & Carrier, request: IncomingMessage & Carrier) => void,
  ): unknown;
}

/** Applies rules before a client can connect. Guards alone see only messages. */
export class Handshakes {
  constructor(
    private readonly enforcer: RuleEnforcer,
    private readonly calls: CallFinder,
  ) {}

  /** `server` is a socket.io namespace or a ws server. A client has to meet all of `rules`. */
  guard(server: object, rules: CompiledRule[]): void {
    if ('use' in server) this.guardNamespace(server as IoNamespace, rules);
    else if ('options' in server) this.guardWsServer(server as WsServer, rules);
    else if (rules.length > 0)
      throw new Error(
        'nest-gatehouse can check handshakes on socket.io and ws only. Mark this gateway @Public() and check its clients yourself.',
      );
  }

  private guardNamespace(namespace: IoNamespace, rules: CompiledRule[]): void {
    if (rules.length === 0) return;
    if (namespace.server._opts?.connectionStateRecovery) {
      throw new SettingsError([
        "socket.io's connectionStateRecovery replays missed events before any check, so a logged-out client would get them. Turn it off, or mark the gateway @Public().",
      ]);
    }
    const passed = new WeakSet<object>();
    namespace.use((socket, next) => {
      this.admit(socket, ioConnection(socket), rules).then(
        () => {
          passed.add(socket);
          next();
        },
        (error: unknown) => {
          const body = publicError(error).getResponse();
          next(Object.assign(new Error(body.message), { data: body }));
        },
      );
    });
    namespace.prependListener('connection', (socket) => {
      const call = socket[CALL];
      // A client that was already past the middleware when this was installed.
      if (!passed.has(socket)) socket.disconnect();
      else if (call) this.calls.watch(socket, ioConnection(socket), call);
    });
    // A gateway with a port of its own listens before this runs.
    for (const early of namespace.sockets.values()) early.disconnect();
  }

  private guardWsServer(server: WsServer, rules: CompiledRule[]): void {
    server.prependListener('connection', (socket, request) => {
      const connection = wsConnection(socket, request);
      this.calls.connections.set(socket, connection);
      forwardRefusals(socket);
      const call = request[CALL];
      if (!call) return;
      Object.assign(socket, { [CALL]: call, user: request.user });
      this.calls.watch(socket, connection, call);
    });
    if (rules.length === 0) return;
    const appsOwn = server.options.verifyClient;
    server.options.verifyClient = (info, done): void => {
      this.admit(info.req, { request: info.req, offered: subprotocolToken(info.req) }, rules)
        .then(async () => {
          if (appsOwn?.length === 2) appsOwn(info, done);
          else done(appsOwn ? Boolean(await appsOwn(info, done)) : true);
        })
        .catch((failure: unknown) => {
          const error = publicError(failure);
          done(false, error.getStatus(), JSON.stringify(error), {
            'Content-Type': 'application/json',
            ...Object.fromEntries(errorHeaders(error)),
          });
        });
    };
    for (const early of server.clients ?? []) early.terminate();
  }

  private async admit(
    carrier: object,
    connection: Pick<Connection, 'request' | 'offered'>,
    rules: CompiledRule[],
  ): Promise<void> {
    const call = new SocketCall(this.calls.http, carrier, connection, {
      toException: (error) => error,
    });
    for (const rule of rules) await this.enforcer.admit(call, rule);
  }
}

const BY_STATUS: Record<number, AuthErrorCode> = { 401: 'token_revoked', 429: 'rate_limited' };

/** A handshake has no exception filter to turn the app's own errors into an answer. */
function publicError(error: unknown): AuthError {
  if (error instanceof AuthError) return error;
  if (error instanceof HttpException) {
    const status = error.getStatus();
    return new AuthError(status >= 500 ? 'auth_unavailable' : (BY_STATUS[status] ?? 'forbidden'));
  }
  new Logger('AuthGuard').error(`A handshake failed with ${originOf(error)}`);
  return new AuthError('auth_unavailable');
}
