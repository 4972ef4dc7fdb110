import { type HttpRequest, pathOf, targetOf } from './messages.js';

/** Spaces of any width. Reading `returnTo` from a query has decoded them. */
const SPACES = /[^\S\t-\r]/g;

/**
 * `value`, with its spaces percent-encoded, if it is a path on this site, else `/`. Use it on the
 * login page before redirecting back.
 */
export function safeReturnPath(value: unknown): string {
  if (typeof value !== 'string' || value.length > 2000) return '/';
  const path = value
    .replace(SPACES, encodeURIComponent)
    .replace(/[?#].*/, (rest) => rest.replaceAll('\\', '%5C'));
  // Browsers read "\" as "/", drop tabs and line breaks, and take "//" for another host.
  if (path.length > 2000 || !/^\/(?!\/)[^\\\p{Cc}]*$/u.test(path)) return '/';
  return new URL(path, 'http://localhost').pathname.startsWith('//') ? '/' : path;
}

/** Where to send a browser that asked for a page without a session. Undefined for any other request. */
export function loginLocation(request: HttpRequest, loginPage: string): string | undefined {
  const { 'sec-fetch-mode': mode, accept, authorization } = request.headers;
  const wantsPage = mode === 'navigate' || (accept?.includes('text/html') ?? false);
  if (request.method !== 'GET' || !wantsPage || authorization !== undefined) return undefined;
  // A login page that is not public would redirect to itself for ever.
  if (pathOf(request) === loginPage.split('?')[0]) return undefined;
  return `${loginPage}${loginPage.includes('?') ? '&' : '?'}returnTo=${encodeURIComponent(safeReturnPath(targetOf(request)))}`;
}
