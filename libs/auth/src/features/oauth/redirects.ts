// Where an authorization code may be sent.
import { isLoopback, isProtected, parseUrl } from '../kit/helpers.js';

const MAX_LENGTH = 512;
/** A browser would run or show these itself, or hand them to the system, in place of an app. */
const NOT_AN_APP =
  /^(javascript|vbscript|data|blob|file|filesystem|about|view-source|jar|ftp|wss?|mailto|tel|sms|intent|chrome[\w-]*|edge|microsoft-edge|googlechromes?|firefox|x-safari-https?|ms-[\w-]*|search(-ms)?):$/;

/** Undefined for https, http on loopback, and an app's own scheme (RFC 8252 7). */
export function redirectProblem(uri: string): string | undefined {
  const url = uri.length <= MAX_LENGTH && /^[!-~]+$/.test(uri) ? parseUrl(uri) : undefined;
  // A browser takes "https:/a.example" for a path on the page's own host.
  if (!url || (/^https?:$/.test(url.protocol) && !uri.startsWith(`${url.protocol}//`)))
    return `is not a URL of up to ${MAX_LENGTH} ASCII characters`;
  if (/[#*\\]/.test(uri) || url.username || url.password)
    return 'has a fragment, a wildcard or a user name';
  if (NOT_AN_APP.test(url.protocol) || (url.protocol === 'http:' && !isProtected(url)))
    return "is not https, http on loopback, or an app's own scheme";
  return undefined;
}

const withoutLoopbackPort = (uri: string): string =>
  uri.replace(/^(http:\/\/(?:localhost|127\.0\.0\.1|\[::1\])):\d{1,5}(?=[/?]|$)/, '$1');

/** RFC 9700 2.1: by exact text, except for the port of a loopback address. */
export function isListed(uri: string, listed: readonly string[]): boolean {
  return (
    !redirectProblem(uri) && listed.map(withoutLoopbackPort).includes(withoutLoopbackPort(uri))
  );
}

/** For the consent page. `isLocal`: any program on the user's device could be the one that listens there. */
export function destinationOf(uri: string): { returnsTo: string; isLocal: boolean } {
  const url = new URL(uri);
  const isWeb = /^https?:$/.test(url.protocol);
  return { returnsTo: isWeb ? url.host : url.protocol, isLocal: !isWeb || isLoopback(url) };
}

/** It keeps the URI's own query (RFC 6749 3.1.2). */
export function withParameters(
  uri: string,
  parameters: Record<string, string | undefined>,
): string {
  const pairs = Object.entries(parameters).filter(
    (pair): pair is [string, string] => pair[1] !== undefined,
  );
  return `${uri}${uri.includes('?') ? '&' : '?'}${new URLSearchParams(pairs).toString()}`;
}
