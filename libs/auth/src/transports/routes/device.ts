/** In order: most browsers also name the ones they are built on. */
const BROWSERS = {
  Edge: /Edg(e|A|iOS)?\//,
  Opera: /OPR\//,
  Firefox: /Firefox\/|FxiOS\//,
  Chrome: /Chrom(e|ium)\/|CriOS\//,
  Safari: /Safari\//,
};
const SYSTEMS = {
  iOS: /iPhone|iPad/,
  Android: /Android/,
  Windows: /Windows/,
  macOS: /Macintosh/,
  ChromeOS: /CrOS/,
  Linux: /Linux/,
};

/** "Firefox on Linux", for a session list. The client chooses its user agent, so this is only a hint. */
export function deviceName(userAgent = ''): string {
  const [browser, system] = [BROWSERS, SYSTEMS].map(
    (names) => Object.entries(names).find(([, pattern]) => pattern.test(userAgent))?.[0],
  );
  const client = browser ?? /^[\w.-]{1,40}/.exec(userAgent)?.[0] ?? 'Unknown client';
  return system === undefined ? client : `${client} on ${system}`;
}
