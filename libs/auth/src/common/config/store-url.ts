import { parseUrl } from '../urls.js';
import { quote } from '../values.js';
import { attempt } from './attempt.js';

/** A server's URL in parts. Each parameter must be taken, or the URL is refused. */
export class StoreUrl {
  readonly scheme: string;
  readonly username: string;
  readonly password: string;
  /** As written: it may be a list. */
  readonly hosts: string;
  readonly path: string[];
  /** All before the query. */
  readonly base: string;
  private readonly left: URLSearchParams;

  /** Its errors never quote the URL, which may hold a password. */
  constructor(text: string) {
    const match = /^(([a-z+-]+):\/\/([^/?#]*@)?)([^/?#@]*)([^?#]*)(\?[^#]*)?$/.exec(text);
    const [, start = '', scheme = '', , hosts = '', path = '', query = ''] = match ?? [];
    const url = parseUrl(`${start}host${path}${query}`);
    // libpq allows "user@/database" with the host in the query, which the URL standard does not.
    if (!match || !url || hosts.split(',').some((host) => host && !parseUrl(`x://${host}`)))
      throw new Error('is not a valid URL. Percent-encode any "#", "/" or "?" in its password.');
    this.scheme = scheme;
    this.username = decoded(url.username);
    this.password = decoded(url.password);
    this.hosts = hosts;
    this.path = path.split('/').filter(Boolean).map(decoded);
    this.base = start + hosts + path;
    this.left = url.searchParams;
  }

  /** The value of a parameter that goes by any of these names. */
  take(...names: string[]): string | undefined {
    const values = new Set(names.flatMap((name) => this.left.getAll(name)));
    for (const name of names) this.left.delete(name);
    if (values.size > 1) throw new Error(`gives ${names[0]} more than once.`);
    return [...values][0];
  }

  takeChoice(choices: string[], ...names: string[]): string | undefined {
    const value = this.take(...names);
    if (value === undefined || choices.includes(value)) return value;
    throw new Error(`has a ${names[0]} that is not one of ${choices.join(', ')}.`);
  }

  takeInteger(min: number, max: number, ...names: string[]): number | undefined {
    const value = this.take(...names);
    return value === undefined ? undefined : wholeNumber(value, min, max, names[0] as string);
  }

  /** Refuses what is left, but for tuning meant for other drivers, whose names it returns. */
  finish(tuning: string[]): string[] {
    const names = [...new Set(this.left.keys())];
    const unknown = names.find((name) => !tuning.includes(name));
    if (unknown === undefined) return names;
    const shown = /^[a-z_.-]{1,32}$/i.test(unknown) && this.left.get(unknown) !== '';
    throw new Error(
      `has ${shown ? `the parameter ${quote(unknown)}` : 'a parameter'} that this store does not know, and would ignore. Remove it, or pass a client of your own as the "store" option.`,
    );
  }
}

export function wholeNumber(text: string, min: number, max: number, what: string): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new Error(`has a ${what} that is not a whole number from ${min} to ${max}.`);
}

/** A "%" that starts no escape stands for itself, as the drivers have it. */
function decoded(text: string): string {
  return attempt(() => decodeURIComponent(text)) ?? text;
}
