import type { PageSettings } from './options.js';

/** These replace any that the app's middleware has set. */
export function pageHeaders(
  nonce: string,
  captcha: PageSettings['captcha'],
): Record<string, string> {
  const service = captcha ? ["'self'", ...(captcha.origins ?? [])] : [];
  const directives: Record<string, string[]> = {
    'default-src': ["'none'"],
    'script-src': [`'nonce-${nonce}'`, ...service],
    'style-src': [`'nonce-${nonce}'`, ...service],
    'img-src': ["'self'", 'data:', ...service],
    'font-src': ["'self'"],
    'connect-src': ["'self'", ...service],
    'frame-src': service,
    'form-action': ["'none'"],
    'base-uri': ["'none'"],
    'frame-ancestors': ["'none'"],
    // A CAPTCHA service's script is added by its URL, which this would refuse.
    'require-trusted-types-for': captcha ? [] : ["'script'"],
  };
  return {
    'Content-Type': 'text/html; charset=utf-8',
    'Cache-Control': 'no-store',
    'Content-Security-Policy': Object.entries(directives)
      .filter(([, sources]) => sources.length > 0)
      .map(([name, sources]) => [name, ...new Set(sources)].join(' '))
      .join('; '),
    // CAPTCHA services check which site embeds them.
    'Referrer-Policy': captcha ? 'strict-origin' : 'no-referrer',
    'X-Frame-Options': 'DENY',
  };
}
