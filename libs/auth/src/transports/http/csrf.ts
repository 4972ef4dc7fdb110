import type { IncomingHttpHeaders } from 'node:http';
import { AuthError } from '../../common/auth-error.js';
import { isTrustedOrigin } from '../../common/config/trusted-origins.js';
import { parseUrl } from '../../common/urls.js';
import { quote } from '../../common/values.js';

/**
 * Refuses what a page of another origin made the browser send. A sibling subdomain is another
 * origin. A request with neither header is not from a browser, so it has no cookies to abuse.
 * `forwardedHost` is the host that a trusted proxy was asked for.
 */
export function checkOrigin(
  headers: IncomingHttpHeaders,
  trustedOrigins: readonly string[],
  forwardedHost?: string,
): void {
  const { origin, 'sec-fetch-site': site } = headers;
  if (origin !== undefined && isTrustedOrigin(origin, trustedOrigins)) return;
  if (site === 'same-origin' || site === 'none') return;
  // Browsers send Fetch Metadata only to HTTPS and loopback, and not all do on a WebSocket.
  const hosts = [headers.host ?? headers[':authority'], forwardedHost];
  if (site === undefined && (origin === undefined || hosts.some((host) => isHost(origin, host))))
    return;
  throw new AuthError('csrf_rejected', {
    detail: `Origin is ${quote(origin)} and Sec-Fetch-Site is ${quote(site)}; see AUTH_TRUSTED_ORIGINS`,
  });
}

function isHost(origin: string, host: unknown): boolean {
  const url = parseUrl(origin);
  if (!url || typeof host !== 'string') return false;
  // A proxy may spell out the default port, which an origin never has.
  const defaultPort = url.protocol === 'https:' ? /:443$/ : /:80$/;
  return url.host === host.toLowerCase().replace(defaultPort, '');
}
