import { randomUUID } from 'node:crypto';
import type { ExecutionContext } from '@nestjs/common';
import { normalizeAddress } from '../common/addresses.js';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuthError } from '../common/auth-error.js';
import { isRecord } from '../common/values.js';
import { CALL, Call, type Carrier } from '../guards/call.js';
import { bearerToken } from '../guards/extractors.js';
import type { HttpEnvironment } from './http/http-call.js';
import type { TransportErrors } from './transport-errors.js';

interface GrpcCall {
  metadata: { get(name: string): unknown[] };
  getPeer(): string;
}

interface TcpContext {
  getSocketRef?(): { netSocket?: { remoteAddress?: string } };
}

/** One message to a microservice. Its headers are gRPC metadata, or else fields of the payload. */
export class RpcCall extends Call {
  private readonly grpc: GrpcCall | undefined;
  private readonly headers: Record<string, unknown> = {};

  constructor(
    private readonly environment: Pick<HttpEnvironment, 'authenticator' | 'verifier'>,
    carrier: Carrier,
    private readonly context: ExecutionContext,
    private readonly errors: TransportErrors,
  ) {
    super(environment.authenticator, carrier);
    carrier[CALL] = this;
    this.grpc = context
      .getArgs<unknown[]>()
      .find(
        (argument): argument is GrpcCall =>
          isRecord(argument) && typeof argument.getPeer === 'function',
      );
    const payload: unknown = context.getArgByIndex(0);
    const names = [
      'authorization',
      ...environment.verifier.kinds.flatMap(({ header }) => header ?? []),
    ];
    for (const name of names)
      if (this.grpc) this.headers[name] = this.grpc.metadata.get(name)[0];
      else if (isRecord(payload)) this.headers[name] = payload[name];
  }

  credential(): string | undefined {
    const { headers } = this;
    const [bearer, other] = [
      bearerToken(headers.authorization),
      this.environment.verifier.credentialIn(headers),
    ];
    // Taken out, so that a handler neither stores it nor fails validation on it.
    for (const name of this.grpc ? [] : Object.keys(headers))
      if (name === 'authorization' ? bearer : other && headers[name] === other)
        Reflect.deleteProperty(this.context.getArgByIndex<object>(0), name);
    return bearer ?? other;
  }

  reject(error: AuthError): Error {
    return this.errors.forRpc(error);
  }

  protected describe(): RequestInfo {
    const { context, grpc } = this;
    const peer = grpc ? grpc.getPeer() : this.tcpPeer();
    return {
      requestId: randomUUID(),
      ip: normalizeAddress(peer),
      method: 'RPC',
      path: `${context.getClass().name}.${context.getHandler().name}`,
    };
  }

  private tcpPeer(): string | undefined {
    const { getSocketRef } = this.carrier as { getSocketRef?: unknown };
    return typeof getSocketRef === 'function'
      ? (this.carrier as TcpContext).getSocketRef?.().netSocket?.remoteAddress
      : undefined;
  }
}
