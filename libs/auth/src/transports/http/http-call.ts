import { HttpException } from '@nestjs/common';
import type { RequestInfo } from '../../common/audit/audit-event.js';
import { type AuthError, voidsCredential } from '../../common/auth-error.js';
import type { Clock } from '../../common/clock.js';
import { andThen, type MaybePromise } from '../../common/values.js';
import type { Authenticator } from '../../guards/authenticator.js';
import { CALL, Call, type Carrier } from '../../guards/call.js';
import { bearerToken, runExtractor, type TokenExtractor } from '../../guards/extractors.js';
import { LANDING_TIME } from '../../sessions/lineage.js';
import type { Refresh } from '../../sessions/refresh.js';
import type { TokenVerifier } from '../../tokens/token-verifier.js';
import { writeErrorHeaders } from './error-response.js';
import { loginLocation } from './login-redirect.js';
import {
  type HttpRequest,
  type HttpResponse,
  rawResponse,
  readyForProperties,
  writeHeader,
} from './messages.js';
import { describeRequest } from './request-info.js';
import type { SessionCookies } from './session-cookies.js';

/** What all of an app's HTTP calls share. */
export interface HttpEnvironment {
  readonly authenticator: Authenticator;
  readonly verifier: TokenVerifier;
  readonly refresh: Refresh;
  readonly cookies: SessionCookies;
  readonly clock: Clock;
  readonly extractor: TokenExtractor | undefined;
  readonly loginPage: string | undefined;
  /** With `recipe: true`, where the extractor was written for whatever a guard's `getRequest` gave. */
  readonly isRecipe: boolean;
}

/** The token that the client chose to send, as against one that a browser sends by itself. */
export function explicitToken(
  { extractor, verifier }: HttpEnvironment,
  request: HttpRequest,
): MaybePromise<string | undefined> {
  const { headers } = request;
  if (!extractor) return bearerToken(headers.authorization) ?? verifier.credentialIn(headers);
  return andThen(
    runExtractor(extractor, request),
    (found) => found ?? verifier.credentialIn(headers),
  );
}

export class HttpCall extends Call {
  private usedCookies = false;
  private isRenewed = false;
  private explicit: unknown = undefined;

  /** Without a `response`, cookies are read but never renewed. */
  constructor(
    private readonly environment: HttpEnvironment,
    private readonly request: HttpRequest & Carrier,
    protected readonly response: HttpResponse | undefined,
  ) {
    super(environment.authenticator, request);
    readyForProperties(request, response);
    request[CALL] = this;
  }

  credential(): MaybePromise<string | undefined> {
    // RFC 6750 2.1. A cookie is a login's, and an app's extractor was written for those.
    if (this.resource) return bearerToken(this.request.headers.authorization);
    const token = (this.explicit = explicitToken(this.environment, this.request));
    return andThen(token, (found) => found ?? this.fromCookies());
  }

  /** An invalid access cookie is renewed too, which is how browsers get over a change of key. */
  override replacement({ code }: AuthError): Promise<string> | undefined {
    const isSpent = code === 'token_expired' || code === 'token_invalid';
    return isSpent && this.usedCookies && !this.isRenewed && this.canRenew()
      ? this.renew()
      : undefined;
  }

  override standsFor(request: object): boolean {
    if (request !== this.request) return false;
    if (!this.environment.isRecipe || this.outcome === undefined || this.resource) return true;
    try {
      return explicitToken(this.environment, this.request) === this.explicit;
    } catch {
      return this.explicit === undefined;
    }
  }

  reject(error: AuthError): Error {
    const { response, environment } = this;
    if (!response) return error;
    writeErrorHeaders(response, error);
    if (!voidsCredential(error) || this.resource) return error;
    this.forgetCredential();
    const location =
      environment.loginPage === undefined
        ? undefined
        : loginLocation(this.request, environment.loginPage);
    if (location === undefined) return error;
    writeHeader(response, 'Location', location);
    return new HttpException({ statusCode: 302, message: 'Found' }, 302);
  }

  override ifUnauthorized(listener: () => void): void {
    const raw = this.response && rawResponse(this.response);
    raw?.once('finish', () => raw.statusCode === 401 && listener());
  }

  protected describe(): RequestInfo {
    return describeRequest(this.request, this.response);
  }

  /** Left in place, they would keep the visitor out of pages that allow anonymous callers. */
  override forgetCredential(): void {
    if (this.usedCookies && this.response) this.environment.cookies.clear(this.response);
    this.usedCookies = false;
  }

  private fromCookies(): MaybePromise<string | undefined> {
    const { cookies } = this.environment;
    if (!cookies.carries('access')) return undefined;
    // On Fastify, middleware sees another request object, and may have renewed the cookies already.
    const renewed = (this.request as { raw?: Carrier }).raw?.[CALL]?.token;
    if (renewed !== undefined) return renewed;
    return andThen(cookies.find(this.request.headers, 'access'), (access) => {
      if (access === undefined && !this.canRenew()) return undefined;
      cookies.checkWrite(this.request);
      this.usedCookies = true;
      return access ?? this.renew();
    });
  }

  private canRenew(): boolean {
    const { response, request, environment } = this;
    return Boolean(response) && environment.cookies.read(request.headers, 'refresh') !== undefined;
  }

  private async renew(): Promise<string> {
    const { verifier, refresh, cookies, clock } = this.environment;
    this.isRenewed = true;
    // A refusal from here on is not about the access token.
    this.token = undefined;
    const token = await cookies.find(this.request.headers, 'refresh');
    const startedAt = clock.now();
    const tokens = await refresh.run(token, this.info, true);
    // The new cookies leave with the handler's answer. Leaving them out is always safe; sending them
    // very late, or after a logout, would put them in the place of newer ones.
    cookies.write(
      this.response as HttpResponse,
      tokens,
      () =>
        clock.now() - startedAt > LANDING_TIME / 2 ||
        (this.proven !== undefined && verifier.recheck(this.proven)?.code === 'token_revoked'),
    );
    return tokens.accessToken;
  }
}

/** The request's call, made at first use. A mounted app with its own module makes its own. */
export function httpCall(
  environment: HttpEnvironment,
  request: HttpRequest & Carrier,
  response: HttpResponse | undefined,
): Call {
  const call = request[CALL];
  if (call?.authenticator !== environment.authenticator)
    return new HttpCall(environment, request, response);
  call.isLasting = false;
  return call;
}
