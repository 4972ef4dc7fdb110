export type MaybePromise<T> = T | Promise<T>;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as PromiseLike<T> | null | undefined)?.then === 'function';
}

/** Not by `instanceof`, which misses native promises in an app that has replaced the global `Promise`. */
export function isPromise<T>(value: MaybePromise<T>): value is Promise<T> {
  return typeof value === 'object' && typeof (value as Promise<T> | null)?.then === 'function';
}

/** `then` that stays synchronous where it can. */
export function andThen<T, U>(
  value: MaybePromise<T>,
  next: (value: T) => MaybePromise<U>,
): MaybePromise<U> {
  return isPromise(value) ? value.then(next) : next(value);
}

export function toArray<T>(value: T | readonly T[] | undefined): readonly T[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? (value as T[]) : [value as T];
}

/** Undefined unless `text` is a JSON object. A parser's own error would quote the text. */
export function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isRecord(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

const UNPRINTABLE = /[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g;

/** Escapes what JSON leaves as it is and a terminal or a log reader may act on. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Shows an untrusted value inside a message: quoted, escaped and short. */
export function quote(value: unknown): string {
  if (value === undefined) return 'absent';
  const flat = (item: unknown): unknown => (typeof item === 'object' && item !== null ? '…' : item);
  const text = JSON.stringify(Array.isArray(value) ? value.slice(0, 5).map(flat) : flat(value));
  return printable(text.length > 160 ? `${text.slice(0, 160)}…` : text);
}

export function messageOf(error: unknown): string {
  if (!isRecord(error)) return String(error);
  const own = [error.message, error.code].find((text) => typeof text === 'string' && text !== '');
  const text = (own as string | undefined) ?? 'unknown error';
  return isRecord(error.cause) ? `${text} (${messageOf(error.cause)})` : text;
}

/**
 * Names an error from the app's own code by its class and place. Its message is left out, since
 * ORMs and mailers quote their arguments there: password hashes, one-time tokens.
 */
export function originOf(error: unknown): string {
  if (!isRecord(error)) return 'a value that is not an Error';
  const name = typeof error.name === 'string' ? error.name : 'Error';
  const code = typeof error.code === 'string' ? ` ${error.code}` : '';
  const frame = /^ {4}(at .*:\d+\)?)$/m.exec(String(error.stack))?.[1];
  return `${name}${code}${frame ? ` ${frame}` : ''}`;
}
