// Takes answers out of whatever the app's interceptors and exception filters wrap them in.
import { PROBE, site } from './site.js';

type Json = Record<string, unknown>;

const isObject = (value: unknown): value is Json => typeof value === 'object' && value !== null;

/** The keys that lead to the first object with `key`. */
function pathTo(key: string, value: unknown): string[] | undefined {
  if (!isObject(value)) return undefined;
  if (key in value) return [];
  for (const [name, inner] of Object.entries(value)) {
    const rest = pathTo(key, inner);
    if (rest) return [name, ...rest];
  }
  return undefined;
}

const follow = (path: string[], value: unknown): unknown =>
  path.reduce((outer, name) => (isObject(outer) ? outer[name] : undefined), value);

let answerPath: Promise<string[]> | undefined;

async function probe(): Promise<string[]> {
  const response = await fetch(`${site.base}ui/probe`);
  const path = pathTo(PROBE, await response.json().catch(() => undefined));
  if (!path) throw new Error(`ui/probe answered ${response.status}, without its result.`);
  return path;
}

export const fetchUnwrapped: typeof fetch = async (input, init) => {
  // Known before anything is sent, so that no answer is lost for want of it.
  const known = await (answerPath ??= probe()).catch((error: unknown) => {
    answerPath = undefined;
    throw error;
  });
  const response = await fetch(input, init);
  if (response.ok && known.length === 0) return response;
  const body: unknown = await response
    .clone()
    .json()
    .catch(() => undefined);
  const path = response.ok ? known : pathTo('errorCode', body);
  if (body === undefined || !path) return response;
  return new Response(JSON.stringify(follow(path, body)), response);
};
