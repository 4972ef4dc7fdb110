import { parse } from 'cookie';

/** The values, where not empty, of every cookie of this name. The library keeps only the first of a name. */
export function cookieValues(header: string, name: string): string[] {
  return header
    .split(';')
    .filter((pair) => pair.includes(name))
    .flatMap((pair) => parse(pair)[name] || []);
}
