import type { IncomingMessage } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import { type AuthError, voidsCredential } from '../common/auth-error.js';
import { isRecord } from '../common/values.js';
import { CALL, type Call, type CallSource, type Carrier, MESSAGE_CALL } from '../guards/call.js';
import { carrierOf, graphqlArguments, isMercuriusSocket } from '../guards/execution-context.js';
import type { LiveConnections } from '../guards/live-connections.js';
import type { ProtectedResource } from '../guards/rules/resources.js';
import { httpCall, HttpCall, type HttpEnvironment } from './http/http-call.js';
import { asksForWebSocket, type HttpRequest, rawResponse } from './http/messages.js';
import { McpCall, noteArrival } from './mcp-call.js';
import { RpcCall } from './rpc-call.js';
import { SocketCall } from './socket-call.js';
import {
  bareConnection,
  type Connection,
  graphqlWsConnection,
  ioConnection,
  isIoSocket,
  mercuriusConnection,
} from './sockets.js';
import { forGraphql, type TransportErrors } from './transport-errors.js';

/** One HTTP request can hold several fields, so a refusal goes in the result and not in the headers. */
class GraphqlCall extends HttpCall {
  override reject(error: AuthError): Error {
    if (voidsCredential(error)) this.forgetCredential();
    return forGraphql(error);
  }
}

/** Finds or makes the call behind an execution context. */
export class CallFinder implements CallSource {
  /** A `ws` socket does not keep its request, so the handshake leaves it here. */
  readonly connections = new WeakMap<object, Connection>();
  private readonly byContext = new WeakMap<ExecutionContext, Call>();
  private readonly watched = new WeakSet<object>();

  constructor(
    readonly http: HttpEnvironment,
    private readonly live: LiveConnections,
    readonly errors: TransportErrors,
  ) {}

  callFor(context: ExecutionContext): Call | undefined {
    const type = context.getType<string>();
    if (type === 'http')
      return httpCall(this.http, context.getArgByIndex(0), context.getArgByIndex(1));
    const carrier = carrierOf(context);
    if (!carrier) return undefined;
    if (type === 'rpc' || type === 'mcp') return carrier[CALL] ?? this.remoteCall(context, carrier);
    const call =
      this.byContext.get(context) ??
      (type === 'ws'
        ? this.messageCall(context, carrier)
        : this.graphqlCall(context, carrier as Carrier & Record<string, unknown>));
    if (!call) return undefined;
    this.byContext.set(context, call);
    if (call.isLasting) {
      // For a passport guard, which hands the strategy one of these and not the context.
      const { req, request, handshake } =
        type === 'ws' ? (carrier as Record<string, unknown>) : graphqlArguments(context).scope;
      for (const view of [carrier, req, request, handshake])
        if (isRecord(view)) (view as Carrier)[MESSAGE_CALL] = call;
    }
    return call;
  }

  /** Tools take their resource from the request. Its answer may be a stream, which must end with the grant. */
  admittedAt(resource: ProtectedResource, context: ExecutionContext, call: Call): void {
    if (context.getType() !== 'http' || !call.verified) return;
    const [request, reply] = context.getArgs<[HttpRequest, object]>();
    noteArrival(request, resource);
    const response = rawResponse(reply);
    if (this.watched.has(response) || response.closed) return;
    this.watched.add(response);
    // A call that outlasts its token's expiry may finish. Only a GET is a stream that would go on for good.
    const close = ({ code }: AuthError): void =>
      void ((code !== 'token_expired' || request.method === 'GET') && response.destroy());
    response.once('close', this.live.watch({ token: call.verified, info: call.info, close }));
  }

  /** From now on, the connection closes when the call's token stops being good. */
  watch(socket: object, connection: Connection, call: Call): void {
    if (!call.verified || this.watched.has(socket)) return;
    this.watched.add(socket);
    connection.onClose(
      this.live.watch({
        token: call.verified,
        info: call.info,
        close: (error) => connection.close(error),
      }),
    );
  }

  private remoteCall(context: ExecutionContext, carrier: Carrier): Call | undefined {
    const { http, errors } = this;
    if (context.getType() !== 'rpc') return McpCall.of(http, carrier, context, (error) => error);
    // Elsewhere than at a resource, a tool's token is in its payload, as with any other message.
    const tool = McpCall.of(http, carrier, context, (error) => errors.forRpc(error));
    return tool?.resource ? tool : new RpcCall(http, carrier, context, errors);
  }

  private messageCall(context: ExecutionContext, client: Carrier): Call | undefined {
    const connection = isIoSocket(client) ? ioConnection(client) : this.connections.get(client);
    const path = String(Reflect.getMetadata('message', context.getHandler()));
    return (
      connection &&
      this.socketCall(client, client, connection, path, (error) => this.errors.forSocket(error))
    );
  }

  private graphqlCall(
    context: ExecutionContext,
    carrier: Carrier & Record<string, unknown>,
  ): Call | undefined {
    const { scope, info } = graphqlArguments(context);
    const { fieldName, operation } = (info ?? {}) as {
      fieldName?: string;
      operation?: { operation: string };
    };
    if (isRecord(carrier.extra) && isRecord(carrier.extra.socket)) {
      return this.socketCall(
        carrier,
        carrier.extra.socket,
        graphqlWsConnection(carrier as never),
        fieldName,
        forGraphql,
      );
    }
    if (isMercuriusSocket(carrier)) {
      const { socket } = carrier.request.raw;
      return this.socketCall(carrier, socket, mercuriusConnection(carrier), fieldName, forGraphql);
    }
    if (!isRecord(carrier.headers)) return undefined;
    // An app's context function may hand over the request that opened a socket, which outlives any one check.
    const upgraded = carrier.method === 'GET' && asksForWebSocket(carrier.headers);
    if (upgraded || operation?.operation === 'subscription') {
      return carrier.socket
        ? this.socketCall(
            carrier,
            carrier,
            bareConnection(carrier as unknown as IncomingMessage),
            fieldName,
            forGraphql,
          )
        : undefined;
    }
    const known = carrier[CALL];
    if (known?.authenticator === this.http.authenticator) return known;
    return new GraphqlCall(
      this.http,
      carrier as unknown as HttpRequest,
      (scope.res ?? scope.reply ?? carrier.res) as object | undefined,
    );
  }

  private socketCall(
    carrier: Carrier,
    socket: object,
    connection: Connection,
    path: string | undefined,
    toException: (error: AuthError) => Error,
  ): Call {
    return new SocketCall(this.http, carrier, connection, {
      path,
      toException,
      onAccepted: (call) => this.watch(socket, connection, call),
    });
  }
}
