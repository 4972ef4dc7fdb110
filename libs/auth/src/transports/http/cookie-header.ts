import { parse } from 'cookie';

/** The values, where not empty, of every cookie of this name. The library keeps only the first of a name. */
export function cookieValues(header: string, name: string): string[] {
  const values: string[] = [];
  for (let at = header.indexOf(name); at >= 0;) {
    const next = header.indexOf(';', at);
    const end = next < 0 ? header.length : next;
    const value =
      plainValue(header, at, at + name.length, end) ??
      parse(header.slice(header.lastIndexOf(';', at) + 1, end))[name];
    if (value) values.push(value);
    at = next < 0 ? -1 : header.indexOf(name, next);
  }
  return values;
}

/** A short cut for a pair as browsers send it, with nothing to trim or to decode. */
function plainValue(header: string, at: number, equals: number, end: number): string | undefined {
  if (header[equals] !== '=' || !(at === 0 || header.startsWith('; ', at - 2))) return undefined;
  const value = header.slice(equals + 1, end);
  return value.charCodeAt(0) > 32 && header.charCodeAt(end - 1) > 32 && !value.includes('%')
    ? value
    : undefined;
}
