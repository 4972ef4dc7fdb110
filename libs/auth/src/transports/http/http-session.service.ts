import type { AccountService } from '../../accounts/account.service.js';
import type { Admission } from '../../accounts/login/gate.js';
import type { Account } from '../../accounts/users/account.js';
import type { RefusalRecorder } from '../../common/audit/refusal-recorder.js';
import { AuthError } from '../../common/auth-error.js';
import type { IdInput } from '../../common/principal.js';
import { isRecord } from '../../common/values.js';
import { CALL, type Carrier } from '../../guards/call.js';
import type { GrantInput } from '../../sessions/grant.js';
import { isRefreshToken } from '../../sessions/refresh-token.js';
import type { AccessTokens, IssuedTokens } from '../../sessions/session-tokens.js';
import type { TokenService } from '../../sessions/token.service.js';
import { audienceRefusal } from '../../tokens/audiences.js';
import type { Revoker } from '../../tokens/revocation/revoker.js';
import { withActor } from '../../tokens/verified-token.js';
import { explicitToken, httpCall, type HttpEnvironment } from './http-call.js';
import type { HttpRequest, HttpResponse } from './messages.js';
import { requestInfo } from './request-info.js';

/** RFC 6749 5.1. A token that went into a cookie is left out. */
export interface TokenResponse {
  access_token?: string;
  token_type?: 'Bearer';
  expires_in: number;
  refresh_token?: string;
  id_token?: string;
}

export interface SignInResponse extends TokenResponse {
  user: Account;
  /** The access token is a new one of the same session. */
  step_up?: true;
}

/**
 * Sessions over HTTP, in cookies or in the body as `AUTH_COOKIES` says, for apps with a login of
 * their own. `response` is what `@Res({ passthrough: true })` gives. With cookies on, a POST from
 * another origin is refused unless that origin is in `AUTH_TRUSTED_ORIGINS`.
 */
export class HttpSessionService {
  /** @internal */
  constructor(
    private readonly parts: {
      http: HttpEnvironment;
      tokens: TokenService;
      accounts: AccountService;
      revoker: Revoker;
      refusals: RefusalRecorder;
    },
  ) {}

  /** `AccountService.signIn`, for a user whom the app has identified: a second factor is asked for. */
  async signIn(
    request: HttpRequest,
    response: HttpResponse,
    userId: IdInput,
  ): Promise<SignInResponse> {
    this.checkWrite(request);
    return this.admit(
      request,
      response,
      await this.parts.accounts.signIn(userId, requestInfo(request)),
    );
  }

  /** Starts a session with this grant, as `TokenService.issue` does. */
  async start(
    request: HttpRequest,
    response: HttpResponse,
    grant: GrantInput,
  ): Promise<TokenResponse> {
    this.checkWrite(request);
    return this.send(request, response, await this.parts.tokens.issue(grant, requestInfo(request)));
  }

  /** Hands over tokens that are already issued, such as those from `AccountService.login`. */
  async send(
    request: HttpRequest,
    response: HttpResponse,
    tokens: IssuedTokens,
  ): Promise<TokenResponse> {
    try {
      this.checkWrite(request);
      return this.handOver(response, tokens);
    } catch (error) {
      await this.parts.revoker.session(tokens.sessionId, {
        reason: 'not_delivered',
        info: requestInfo(request),
      });
      throw error;
    }
  }

  /** Answers with what the sign-in gate gave. @internal */
  async admit(
    request: HttpRequest,
    response: HttpResponse,
    admission: Admission,
  ): Promise<SignInResponse> {
    const tokens =
      'refreshToken' in admission
        ? await this.send(request, response, admission)
        : { ...this.handOver(response, admission), step_up: true as const };
    return { ...tokens, user: admission.user };
  }

  /** Takes the refresh token from `refresh_token` in the body, or from the cookie. */
  async refresh(request: HttpRequest, response: HttpResponse): Promise<TokenResponse> {
    this.checkWrite(request);
    const sent = sentRefreshToken(request);
    const cookie =
      sent === undefined
        ? await this.parts.http.cookies.find(request.headers, 'refresh')
        : undefined;
    try {
      return await this.send(
        request,
        response,
        await this.parts.http.refresh.run(sent ?? cookie, requestInfo(request)),
      );
    } catch (error) {
      if (cookie !== undefined && error instanceof AuthError && error.getStatus() === 401)
        this.parts.http.cookies.clear(response);
      throw error;
    }
  }

  /** Logs out by the refresh token, the access token or both, and clears the cookies. */
  async end(request: HttpRequest, response: HttpResponse): Promise<void> {
    this.checkWrite(request);
    const info = requestInfo(request);
    const offered = [
      sentRefreshToken(request),
      ...this.parts.http.cookies.readAll(request.headers, 'refresh'),
    ];
    const refreshTokens = new Set(offered.filter(isRefreshToken));
    // A guard of the app's own may have found it where only that guard looks.
    const call = (request as Carrier)[CALL];
    const accessToken =
      (await explicitToken(this.parts.http, request)) ??
      (await this.parts.http.cookies.find(request.headers, 'access')) ??
      (call?.verified && call.token);
    for (const token of refreshTokens) await this.parts.tokens.revokeToken(token, info);
    const hasRefreshToken = refreshTokens.size > 0;
    if (
      !hasRefreshToken &&
      accessToken === undefined &&
      offered.some((token) => token !== undefined)
    )
      this.refuse(request, response, new AuthError('refresh_invalid', { reason: 'malformed' }));

    try {
      const verified = await this.parts.http.verifier.verify(accessToken, request);
      const { principal, lifetime } = verified;
      const refusal = audienceRefusal(verified, undefined);
      if (refusal) throw refusal;
      if (principal.sessionId === undefined)
        await this.parts.tokens.revokeVerified(accessToken as string, verified, info);
      else
        await this.parts.revoker.session(
          principal.sessionId,
          { reason: 'requested', subject: principal.id, info: withActor(info, verified) },
          lifetime.expiresAt,
        );
    } catch (error) {
      if (!(error instanceof AuthError)) throw error;
      // Beside a refresh token, an access token that is absent or dead already needs no ending.
      if (!hasRefreshToken || error.getStatus() !== 401)
        this.refuse(request, response, error, accessToken);
    }
    this.parts.http.cookies.clear(response);
  }

  /** @internal */
  checkWrite(request: HttpRequest): void {
    try {
      this.parts.http.cookies.checkWrite(request);
    } catch (error) {
      this.parts.refusals.record(error as AuthError, requestInfo(request));
      throw error;
    }
  }

  /** Ends every session of the authenticated caller. @internal */
  async endAll(request: HttpRequest, response: HttpResponse): Promise<void> {
    const { verified, info } = httpCall(this.parts.http, request, response);
    if (!verified) throw new AuthError('token_missing');
    await this.parts.revoker.user(verified.principal.id, {
      reason: 'requested',
      info,
      sparesKeys: true,
    });
    // Still good only if the store has lost this session's record, or its issuer's clock is ahead.
    if (!this.parts.http.verifier.recheck(verified)) await this.end(request, response);
    else this.parts.http.cookies.clear(response);
  }

  private handOver(
    response: HttpResponse,
    tokens: AccessTokens & { refreshToken?: string },
  ): TokenResponse {
    const { cookies } = this.parts.http;
    const { accessToken, refreshToken, expiresIn, idToken } = tokens;
    cookies.write(response, tokens);
    return {
      ...(!cookies.carries('access') && { access_token: accessToken, token_type: 'Bearer' }),
      expires_in: expiresIn,
      ...(!cookies.carries('refresh') && refreshToken && { refresh_token: refreshToken }),
      ...(idToken && { id_token: idToken }),
    };
  }

  private refuse(
    request: HttpRequest,
    response: HttpResponse,
    error: AuthError,
    token?: string,
  ): never {
    if (error.getStatus() === 401) this.parts.http.cookies.clear(response);
    this.parts.refusals.record(error, requestInfo(request), { action: 'logout', token });
    throw error;
  }
}

function sentRefreshToken({ body }: HttpRequest): unknown {
  return (isRecord(body) ? body.refresh_token : undefined) ?? undefined;
}
