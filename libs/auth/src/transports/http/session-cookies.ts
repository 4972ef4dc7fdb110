import type { IncomingHttpHeaders } from 'node:http';
import { InternalServerErrorException, Logger } from '@nestjs/common';
import { serialize } from 'cookie';
import { seal, unseal } from '../../common/cipher.js';
import { SECOND } from '../../common/clock.js';
import type { CookieSettings } from '../../common/config/cookie-settings.js';
import { TextCache } from '../../common/text-cache.js';
import { type MaybePromise, toArray } from '../../common/values.js';
import type { AccessTokens } from '../../sessions/session-tokens.js';
import { cookieValues } from './cookie-header.js';
import { checkOrigin } from './csrf.js';
import { forwardedHost } from './forwarded-host.js';
import {
  asksForWebSocket,
  type HttpRequest,
  type HttpResponse,
  isSafeMethod,
  whenHeadersLeave,
  writeHeader,
} from './messages.js';
import type { OwnCookie } from './own-cookie.js';

type Role = 'access' | 'refresh';

/** RFC 6265 6.1. Browsers drop a larger cookie without a word. */
const MAX_COOKIE_BYTES = 4096;
/** Of one name. Each may cost a look at the store. */
const MAX_NAMESAKES = 8;

/** Reads and writes the two cookies. Their path is `/`, so they work wherever the routes are mounted. */
export class SessionCookies {
  private readonly roles: readonly Role[];
  private readonly names: Record<Role, string>;
  /** Of access cookies, since decrypting costs more than all the rest of a check. */
  private readonly unsealed: TextCache<string>;

  constructor(
    readonly settings: CookieSettings,
    private readonly limits: { refreshLifetime: number; cacheSize: number },
    private readonly own: OwnCookie,
    /** Gives the Express or Fastify instance. */
    private readonly framework: () => unknown,
  ) {
    this.roles = { off: [], refresh: ['refresh'] as const, all: ['access', 'refresh'] as const }[
      settings.mode
    ];
    // "__Host-" keeps a subdomain from planting a cookie, but allows no Domain.
    const prefix = !settings.secure ? '' : settings.domain === undefined ? '__Host-' : '__Secure-';
    this.names = {
      access: prefix + settings.names.access,
      refresh: prefix + settings.names.refresh,
    };
    this.unsealed = new TextCache(limits.cacheSize);
  }

  carries(role: Role): boolean {
    return this.roles.includes(role);
  }

  /** Every cookie of the role's name. A value that does not decrypt counts as absent. */
  readAll({ cookie }: IncomingHttpHeaders, role: Role): string[] {
    if (!this.carries(role) || typeof cookie !== 'string') return [];
    const sent = cookieValues(cookie, this.names[role]);
    const values: string[] = [];
    // Cookies with the path "/" come last (RFC 6265 5.4).
    for (const value of sent.slice(-MAX_NAMESAKES)) {
      const plain = this.plain(value, role);
      if (plain !== undefined && !values.includes(plain)) values.push(plain);
    }
    return values;
  }

  /** The first of them, which may be another app's. */
  read(headers: IncomingHttpHeaders, role: Role): string | undefined {
    return this.readAll(headers, role)[0];
  }

  /** This app's among them, or else the first. Synchronous unless there are several. */
  find(headers: IncomingHttpHeaders, role: Role): MaybePromise<string | undefined> {
    const values = this.readAll(headers, role);
    if (values.length < 2) return values[0];
    const own =
      role === 'refresh'
        ? this.own.refresh(values)
        : this.own.access(values, this.readAll(headers, 'refresh'));
    return own.then((value) => value ?? values[0]);
  }

  /** `isStale` is asked as the headers leave, and takes the cookies out again. */
  write(
    response: HttpResponse,
    tokens: AccessTokens & { refreshToken?: string },
    isStale?: () => boolean,
  ): void {
    const values = {
      access: [tokens.accessToken, tokens.expiresIn],
      refresh: [tokens.refreshToken, this.limits.refreshLifetime / SECOND],
    } as const;
    const [key] = this.settings.keys;
    const lines = this.roles.flatMap((role) => {
      const [token, seconds] = values[role];
      if (token === undefined) return [];
      return this.line(role, key ? seal(token, role, key) : token, Math.floor(seconds));
    });
    const tooLong = lines.find((line) => line.length > MAX_COOKIE_BYTES);
    if (tooLong !== undefined) {
      const message = `The access token makes a cookie of ${tooLong.length} bytes, and browsers keep only ${MAX_COOKIE_BYTES}. Give it fewer roles or claims, or set AUTH_COOKIES=refresh.`;
      new Logger('AuthCookies').error(message);
      throw new InternalServerErrorException(message);
    }
    this.send(response, lines, isStale);
  }

  clear(response: HttpResponse): void {
    this.send(
      response,
      this.roles.map((role) => this.line(role, '', 0)),
    );
  }

  /** With cookies on, refuses a write that a page of another origin sent. A WebSocket opens with a GET, and can write. */
  checkWrite(request: HttpRequest): void {
    const { method, headers } = request;
    const writes = !isSafeMethod(method) || asksForWebSocket(headers);
    if (this.settings.mode !== 'off' && writes) this.checkOrigin(request);
  }

  /** Refuses any request that a page of another origin sent. */
  checkOrigin(request: HttpRequest): void {
    const host = forwardedHost(request, this.framework());
    checkOrigin(request.headers, this.settings.trustedOrigins, host);
  }

  private send(response: HttpResponse, lines: string[], isStale?: () => boolean): void {
    for (const line of lines) writeHeader(response, 'Set-Cookie', line);
    whenHeadersLeave(response, (raw) => {
      // A handler may have replaced the header, or written past Fastify's reply.
      // They go first, so that any later cookie of the same name wins.
      const present = toArray(raw.getHeader('Set-Cookie')).map(String);
      const lost = lines.filter((line) => !present.includes(line));
      if (isStale?.())
        raw.setHeader(
          'Set-Cookie',
          present.filter((line) => !lines.includes(line)),
        );
      else if (lost.length > 0) raw.setHeader('Set-Cookie', [...lost, ...present]);
      // Whatever the handler says: a shared cache would hand the cookies to the next visitor.
      raw.setHeader('Cache-Control', 'no-store');
    });
  }

  private plain(value: string, role: Role): string | undefined {
    const { keys } = this.settings;
    if (keys.length === 0) return value;
    if (role === 'refresh') return unseal(value, role, keys);
    const known = this.unsealed.get(value);
    if (known !== undefined) return known;
    const plain = unseal(value, role, keys);
    if (plain !== undefined) this.unsealed.set(value, plain);
    return plain;
  }

  private line(role: Role, value: string, maxAge: number): string {
    const { secure, sameSite, domain } = this.settings;
    return serialize(this.names[role], value, {
      httpOnly: true,
      path: '/',
      secure,
      sameSite,
      domain,
      maxAge,
    });
  }
}
