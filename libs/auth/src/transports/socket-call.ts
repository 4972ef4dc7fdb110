import type { RequestInfo } from '../common/audit/audit-event.js';
import { type AuthError, invalidToken } from '../common/auth-error.js';
import { CALL, Call, type Carrier } from '../guards/call.js';
import { bearerToken } from '../guards/extractors.js';
import { explicitToken, type HttpEnvironment } from './http/http-call.js';
import type { HttpRequest } from './http/messages.js';
import { describeRequest } from './http/request-info.js';
import type { Connection } from './sockets.js';

export interface SocketCallHooks {
  /** The message or field asked for. Unset for the handshake. */
  path?: string;
  toException(error: AuthError): Error;
  onAccepted?(call: Call): void;
}

/** A handshake, or one message on a connection. Each checks the connection's token afresh. */
export class SocketCall extends Call {
  private extractedFrom: object | undefined;

  constructor(
    private readonly http: HttpEnvironment,
    carrier: Carrier,
    private readonly connection: Pick<Connection, 'request' | 'offered'>,
    private readonly hooks: SocketCallHooks,
  ) {
    super(http.authenticator, carrier);
    this.isLasting = true;
  }

  override get source(): object {
    return this.extractedFrom ?? this.carrier;
  }

  async credential(): Promise<string | undefined> {
    const { request, offered } = this.connection;
    const recipeToken = this.http.isRecipe ? this.askRecipe() : undefined;
    if (recipeToken !== undefined) return recipeToken;
    if (typeof offered === 'string' && offered !== '') return bearerToken(offered) ?? offered;
    if (offered) throw invalidToken('malformed', 'the token offered is not text');
    const token = this.http.isRecipe ? undefined : await explicitToken(this.http, request);
    if (token !== undefined) return token;
    const cookie = await this.http.cookies.find(request.headers, 'access');
    // Any page can open a WebSocket with the visitor's cookies, and CORS does not apply to it.
    if (cookie !== undefined) this.http.cookies.checkOrigin(request);
    return cookie;
  }

  override accept(user: unknown): void {
    super.accept(user);
    this.carrier[CALL] = this;
    this.hooks.onAccepted?.(this);
  }

  reject(error: AuthError): Error {
    return this.hooks.toException(error);
  }

  /** A recipe's extractor reads the request, the handshake or the socket, and may throw on the others. */
  private askRecipe(): string | undefined {
    const { handshake } = this.carrier as { handshake?: object };
    for (const view of [handshake, this.connection.request, this.carrier]) {
      try {
        const token = view && explicitToken(this.http, view as HttpRequest);
        if (typeof token !== 'string') continue;
        this.extractedFrom = view;
        return token;
      } catch {
        // Not the one that it was written for.
      }
    }
    return undefined;
  }

  protected describe(): RequestInfo {
    const info = describeRequest(this.connection.request);
    return { ...info, method: 'WS', path: this.hooks.path ?? info.path };
  }
}
