import { AuthClientError, refusalOf } from './errors.js';
import type { ApiOptions, AuthUser } from './types.js';

type Json = Record<string, unknown>;

export interface Api {
  /** The absolute address of `input`, and whether it is on the API's origin. */
  locate: (input: RequestInfo | URL) => [url: string, own: boolean];
  route: (name: string) => string;
  send: typeof fetch;
  /** The body of an answer, which must have `field` if one is named. Throws a refusal. */
  read: <T>(response: Response, field?: string) => Promise<T>;
}

const BAD_BASE = 'baseUrl must be a URL, or in a page a /path.';

const trim = (path: string): string => path.replace(/^\/+|\/+$/g, '');

export function jsonOf(text: string): Json | undefined {
  try {
    const body: unknown = JSON.parse(text);
    return body && typeof body === 'object' ? (body as Json) : undefined;
  } catch {
    return undefined;
  }
}

export function withJson(method: string, body?: object, token?: string): RequestInit {
  return {
    method,
    body: body && JSON.stringify(body),
    headers: {
      ...(body && { 'content-type': 'application/json' }),
      ...(token && { authorization: `Bearer ${token}` }),
    },
  };
}

export function toUser(...parts: (object | undefined)[]): AuthUser {
  return Object.assign(
    { roles: [], permissions: [], scopes: [], claims: {} },
    ...parts,
  ) as AuthUser;
}

/** Addresses are handled as text, since React Native's `URL` is incomplete. */
export function createApi({
  baseUrl,
  prefix = 'auth',
  fetch: custom,
  unwrap = (body: Json) => body.data ?? body,
}: ApiOptions): Api {
  if (!/^(https?:\/\/[^/]|\/(?!\/)|$)/.test(baseUrl)) throw new TypeError(BAD_BASE);
  const base = trim((/^h/.test(baseUrl) ? '' : (globalThis.location?.origin ?? '')) + baseUrl);
  const origin = /^[^/]+\/\/[^/]+/.exec(base)?.[0];
  return {
    locate(input) {
      if (!origin) throw new TypeError(BAD_BASE);
      const text = (input as Request).url ?? `${input as string}`;
      const url = /^([a-z][a-z\d+.-]*:|\/\/)/i.test(text)
        ? text
        : `${base}/${text.replace(/^\//, '')}`;
      return [url, `${url}/`.startsWith(`${origin}/`)];
    },
    route: (name) => `${trim(`${base}/${trim(prefix)}`)}/${trim(name)}`,
    send: (input, init) => (custom ?? fetch)(input, init),
    async read<T>(response: Response, field?: string) {
      const text = await response.text();
      const body = jsonOf(text);
      if (!response.ok) throw refusalOf(response, body, text);
      const answer = body && (unwrap(body) as Json | undefined);
      if (field && answer?.[field] === undefined) {
        throw new AuthClientError(response, {
          errorCode: 'unexpected_response',
          message: `No ${field} in the answer. Check baseUrl, prefix and unwrap.`,
        });
      }
      return answer as T;
    },
  };
}
