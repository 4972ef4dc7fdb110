import { isTrustedOrigin, parseUrl } from '../kit/helpers.js';
import { safeReturnPath } from '../kit/routes.js';

const MAX_LENGTH = 2000;

/** `value`, if it is a path on this site. */
export function sitePath(value: unknown): string | undefined {
  const path = safeReturnPath(value);
  return path !== '/' || value === '/' ? path : undefined;
}

/** `value` as a browser will read it, if it is a path on this site or a URL on one of `origins`. */
export function returnAddress(value: unknown, origins: readonly string[]): string | undefined {
  const url = parseUrl(value);
  if (!url) return sitePath(value);
  // `url.origin` is "null" for an app's scheme, and that of the inner URL for a blob.
  const isTrusted = isTrustedOrigin(`${url.protocol}//${url.host}`, origins);
  const isPlain = !url.username && !url.password && url.href.length <= MAX_LENGTH;
  return isTrusted && isPlain ? url.href : undefined;
}
