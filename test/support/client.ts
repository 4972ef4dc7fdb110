import { type AuthClientOptions, createAuthClient } from 'nest-gatehouse-client';
import { gate, later } from './tools.js';

/** A browser's cookies, which expire by `clock`. */
export function cookieJar(clock: { now(): number }) {
  const cookies = new Map<string, { pair: string; until: number }>();
  return {
    header: () =>
      [...cookies.values()]
        .filter(({ until }) => until > clock.now())
        .map(({ pair }) => pair)
        .join('; '),
    take(response: Response) {
      for (const line of response.headers.getSetCookie()) {
        const until = clock.now() + Number(/Max-Age=(\d+)/.exec(line)![1]) * 1000;
        cookies.set(line.split('=')[0], { pair: line.split(';')[0], until });
      }
    },
  };
}

type Hook = (send: () => Promise<Response>, request: Request) => Promise<Response>;

/** One person's cookies and storage, and a network whose paths can be given faults. */
export function device(baseUrl: string, clock: { now(): number }) {
  const jar = cookieJar(clock);
  const items = new Map<string, string>();
  const storage = {
    getItem: async (key: string) => items.get(key) ?? null,
    setItem: async (key: string, value: string) => void items.set(key, value),
    removeItem: async (key: string) => void items.delete(key),
  };
  const hooks: Record<string, Hook | undefined> = {};
  const calls: string[] = [];
  const network: typeof fetch = async (input, init) => {
    const request = new Request(input, init);
    const { pathname } = new URL(request.url);
    const withCookies = request.credentials === 'include';
    if (withCookies && jar.header()) request.headers.set('cookie', jar.header());
    calls.push(pathname);
    const hook = hooks[pathname] ?? hooks['*'] ?? ((send) => send());
    const response = await hook(() => fetch(request), request);
    request.signal.throwIfAborted();
    if (withCookies) jar.take(response);
    return response;
  };
  return {
    jar,
    items,
    storage,
    hooks,
    calls,
    network,
    count: (path: string) => calls.filter((call) => call === path).length,
    tab(options: Partial<AuthClientOptions> = {}) {
      const client = createAuthClient({ baseUrl, fetch: network, storage, ...options });
      later(client.close);
      return client;
    },
  };
}

export const offline = () => Promise.reject(new TypeError('fetch failed'));

/** Lets the server answer the next request to `path`, and holds that answer back. */
export function holdOnce(hooks: any, path: string) {
  const [reached, released] = [gate(), gate()];
  hooks[path] = async (send: any) => {
    hooks[path] = undefined;
    const response = await send();
    const copy = new Response(await response.arrayBuffer(), response);
    reached.open();
    await released.opened;
    return copy;
  };
  return { reached: reached.opened, release: released.open };
}
