import type { ExecutionContext } from '@nestjs/common';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuthError } from '../common/auth-error.js';
import { isRecord } from '../common/values.js';
import { CALL, Call, type Carrier } from '../guards/call.js';
import { bearerToken } from '../guards/extractors.js';
import type { ProtectedResource } from '../guards/rules/resources.js';
import type { HttpEnvironment } from './http/http-call.js';
import type { HttpRequest } from './http/messages.js';
import { describeRequest } from './http/request-info.js';

/** The resource of the route at which a request arrived, by Node's own request. */
const arrivals = new WeakMap<object, ProtectedResource>();

const nodeRequestOf = (request: object): object => (request as { raw?: object }).raw ?? request;

export function noteArrival(request: object, resource: ProtectedResource): void {
  arrivals.set(nodeRequestOf(request), resource);
}

/** The second argument of a tool: in Nest's own `mcp` context, and in @rekog/mcp-nest's `rpc` one. */
interface ToolContext {
  request?: unknown;
  requestInfo?: Request;
  getRawRequest?(): unknown;
  getArgs?(): unknown[];
}

/** Its place among the arguments of @rekog/mcp-nest's context. */
const SDK_CONTEXT = 4;

/** One call of an MCP tool, resource or prompt. It belongs to the OAuth resource of the route that it came through. */
export class McpCall extends Call {
  /** Undefined unless this is such a call, over HTTP. */
  static of(
    environment: HttpEnvironment,
    carrier: Carrier,
    context: ExecutionContext,
    toException: (error: AuthError) => Error,
  ): McpCall | undefined {
    const tool = carrier as ToolContext;
    const request = context.getType<string>() === 'mcp' ? tool.request : tool.getRawRequest?.();
    if (!isRecord(request) || !isRecord(request.headers)) return undefined;
    return new McpCall(
      environment,
      carrier,
      request as unknown as HttpRequest,
      context,
      toException,
    );
  }

  private constructor(
    private readonly environment: HttpEnvironment,
    carrier: Carrier,
    private readonly request: HttpRequest,
    private readonly context: ExecutionContext,
    readonly reject: (error: AuthError) => Error,
  ) {
    super(environment.authenticator, carrier);
    this.resource = arrivals.get(nodeRequestOf(request));
    carrier[CALL] = this;
  }

  /** In a stateful session `request` is the one that began it, and may be another user's. The SDK has the present one. */
  credential(): string | undefined {
    const tool = this.carrier as ToolContext;
    const ofSdk = tool.getArgs?.()[SDK_CONTEXT] as { http?: { req?: Request } } | undefined;
    const present = tool.requestInfo ?? ofSdk?.http?.req;
    if (!present && tool.getArgs) return undefined;
    const headers = present ? Object.fromEntries(present.headers) : this.request.headers;
    return bearerToken(headers.authorization) ?? this.environment.verifier.credentialIn(headers);
  }

  protected describe(): RequestInfo {
    const { context, request } = this;
    const path = `${context.getClass().name}.${context.getHandler().name}`;
    return { ...describeRequest(request), method: 'MCP', path };
  }
}
