import { isIP } from 'node:net';
import { parseUrl } from '../urls.js';
import { quote } from '../values.js';

/** No page has an origin of these schemes, or every such page has the same one. */
const NO_ORIGIN = /^(about|blob|data|file|filesystem|ftp|javascript|wss?):$/;
const WILDCARD = '://*.';
const LABELS = /^[a-z0-9_-]+(\.[a-z0-9_-]+)*$/;

/** An entry of `AUTH_TRUSTED_ORIGINS`, spelt as browsers send it. */
export function parseTrustedOrigin(text: string): string {
  const wild = /^https?:\/\/\*\./i.test(text);
  const fixed = wild ? text.replace(WILDCARD, '://') : text;
  const url = parseUrl(fixed);
  // `url.origin` is "null" for the schemes of apps and extensions.
  const origin = url && `${url.protocol}//${url.host}`;
  if (
    !url?.host ||
    NO_ORIGIN.test(url.protocol) ||
    url.href.replace(/\/$/, '') !== origin ||
    origin.includes('*')
  ) {
    throw new Error(
      `has ${quote(text)}. List whole origins with no path, such as https://app.example.com, https://*.example.com or capacitor://localhost.`,
    );
  }
  if (!wild) return origin.toLowerCase();
  if (isIP(url.hostname) || !/^localhost$|^[^.]+\.[^.]/.test(url.hostname))
    throw new Error(`has ${quote(text)}. A wildcard needs a domain of your own after it.`);
  return origin.replace('://', WILDCARD);
}

/** A wildcard stands for one label or more, under the same scheme and port. */
export function isTrustedOrigin(origin: string, trusted: readonly string[]): boolean {
  const sent = origin.toLowerCase();
  return trusted.some((entry) => {
    const star = entry.indexOf('*');
    if (star < 0) return sent === entry;
    const [scheme, domain] = [entry.slice(0, star), entry.slice(star + 1)];
    return (
      sent.startsWith(scheme) &&
      sent.endsWith(domain) &&
      LABELS.test(sent.slice(scheme.length, -domain.length))
    );
  });
}
