export function parseUrl(text: unknown): URL | undefined {
  return typeof text === 'string' && URL.canParse(text) ? new URL(text) : undefined;
}

export function isLoopback(url: URL): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[::1\])$/.test(url.hostname);
}

/** HTTPS, or HTTP that never leaves the machine. */
export function isProtected(url: URL): boolean {
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url));
}

/** A protected URL to which a path can be added: it has no credentials, query or fragment. */
export function parseBaseUrl(text: unknown): URL | undefined {
  const url = parseUrl(text);
  return url && isProtected(url) && url.href === url.origin + url.pathname ? url : undefined;
}
