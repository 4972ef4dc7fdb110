import {
  AuthError,
  isRecord,
  parseObject,
  SECOND,
  unavailable,
  withTimeout,
} from '../kit/helpers.js';

const TIMEOUT = 5 * SECOND;
const MAX_BYTES = 256 * 1024;

interface Outgoing {
  method?: string;
  headers: Record<string, string>;
  body?: unknown;
}

/** The only way to a provider. It rejects with a 503, and follows no redirect. */
export type Remote = (url: string, request: Outgoing) => Promise<Response>;

export function providerDown(detail: string): AuthError {
  return unavailable('provider_unavailable', detail);
}

/** Bounded in time and size, even if `send` ignores its signal. */
export function remoteThrough(send: typeof fetch | undefined): Remote {
  return async (url, { method, headers, body }) => {
    const { origin, pathname } = new URL(url);
    const abort = new AbortController();
    const init = { method, headers, body, redirect: 'manual', signal: abort.signal } as RequestInit;
    const call = async (): Promise<Response> =>
      buffered(await (send ?? fetch)(url, init), origin + pathname);
    try {
      return await withTimeout(call(), TIMEOUT);
    } catch (error) {
      if (error instanceof AuthError) throw error;
      throw providerDown(`${origin}${pathname} gave no answer (${kindOf(error)})`);
    } finally {
      abort.abort();
    }
  };
}

async function buffered(response: Response, place: string): Promise<Response> {
  const { status, headers, body } = response;
  if (response.redirected || (status !== 200 && (status < 400 || status === 429 || status >= 500)))
    throw providerDown(`${place} answered ${response.redirected ? 'with a redirect' : status}`);
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > MAX_BYTES) throw providerDown(`${place} sent more than ${MAX_BYTES / 1024} KiB`);
    chunks.push(chunk);
  }
  const text = Buffer.concat(chunks).toString();
  // GitHub sends its refusals with 200, where RFC 6749 5.2 has 400.
  const isRefusal = status === 200 && typeof parseObject(text)?.error === 'string';
  return new Response(text, { status: isRefusal ? 400 : status, headers: [...headers] });
}

/** Not the message, in which an app's own `fetch` may quote the request. */
function kindOf(error: unknown): string {
  if (!isRecord(error)) return 'unknown error';
  return String((isRecord(error.cause) ? error.cause.code : undefined) ?? error.name);
}
