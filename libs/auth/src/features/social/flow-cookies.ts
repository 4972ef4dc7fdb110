import { parse, serialize } from 'cookie';
import { SECOND, shortDigest } from '../kit/helpers.js';
import { type HttpRequest, type HttpResponse, writeHeader } from '../kit/routes.js';
import type { Addresses } from './addresses.js';
import { LIFETIMES } from './steps.js';

/** A page that opens the start route in a loop must not fill the browser's Cookie header. */
const MAX_FLOWS = 8;

/** One browser's secrets, each in a cookie of its own, so that tabs do not overwrite each other's. */
export class FlowCookies {
  private readonly secure: boolean;
  private readonly prefix: string;
  private readonly sent: Record<string, string | undefined>;

  constructor(
    request: HttpRequest,
    private readonly response: HttpResponse,
    addresses: Addresses,
  ) {
    this.secure = addresses.isSecure;
    // "__Host-" keeps a subdomain from planting one.
    this.prefix = `${this.secure ? '__Host-' : ''}social_`;
    this.sent = parse(request.headers.cookie ?? '');
  }

  get(state: string): string | undefined {
    return this.sent[this.nameOf(state)];
  }

  set(state: string, secret: string): void {
    const open = Object.keys(this.sent).filter(
      (name) =>
        name.startsWith(this.prefix) && /^[0-9a-f]{12}$/.test(name.slice(this.prefix.length)),
    );
    // The oldest come first (RFC 6265 5.4).
    for (const name of open.slice(0, 1 - MAX_FLOWS)) this.write(name, '', 0);
    this.write(this.nameOf(state), secret, (LIFETIMES.flow + LIFETIMES.code) / SECOND);
  }

  clear(state: string): void {
    if (this.get(state) !== undefined) this.write(this.nameOf(state), '', 0);
  }

  private nameOf(state: string): string {
    return this.prefix + shortDigest(state).slice(0, 12);
  }

  /** Lax whatever the session's cookies are: the browser comes back from another site. */
  private write(name: string, value: string, maxAge: number): void {
    const options = { httpOnly: true, path: '/', secure: this.secure, maxAge };
    writeHeader(
      this.response,
      'Set-Cookie',
      serialize(name, value, { ...options, sameSite: 'lax' }),
    );
  }
}
