import { isProtected, parseUrl } from '../kit/helpers.js';
import { safeReturnPath } from '../kit/routes.js';

/** Schemes that a browser handles by itself, and slips of the pen for "https". */
const NO_APP =
  /^(about|blob|data|file|filesystem|ftps?|intent|javascript|mailto|sms|tel|vbscript|view-source|wss?|h+t+p+s*|hp?tt\w*|ttps?):$/;

const isWeb = (url: URL): boolean => /^https?:$/.test(url.protocol);

/** A path, a protected URL, or one with an app's own scheme (RFC 8252 7.1). */
export function isReturnUrl(text: unknown): text is string {
  const url = parseUrl(text);
  if (!url) return typeof text === 'string' && safeReturnPath(text) === text;
  if (isWeb(url)) return isProtected(url);
  // Without the slash, "localhost:3000" would pass for a scheme.
  return !NO_APP.test(url.protocol) && url.href.startsWith(`${url.protocol}/`);
}

/** Where a flow ends: a page, a route of a hash router, or an app. */
export class ReturnPage {
  constructor(private readonly url: URL) {}

  get isApp(): boolean {
    return !isWeb(this.url);
  }

  /** A path on the page's site. */
  destination(returnTo: string): string {
    return new URL(safeReturnPath(returnTo), this.url).href;
  }

  /** In the fragment, which reaches no server, no log and no Referer. */
  withCode(code: string, intent: string, returnTo: string): string {
    return this.inFragment({ social_code: code, social_intent: intent, returnTo });
  }

  /** In the query, so that a server can render it. A hash router has a query of its own. */
  withError(error: string, returnTo: string | undefined): string {
    const fields = { social_error: error, ...(returnTo && returnTo !== '/' && { returnTo }) };
    if (this.url.hash) return this.inFragment(fields);
    const url = new URL(this.url);
    for (const [name, value] of Object.entries(fields)) url.searchParams.set(name, value);
    return url.href;
  }

  private inFragment(fields: Record<string, string>): string {
    const url = new URL(this.url);
    const route = url.hash && url.hash + (url.hash.includes('?') ? '&' : '?');
    url.hash = route + String(new URLSearchParams(fields));
    return url.href;
  }
}
