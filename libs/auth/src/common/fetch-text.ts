import { withTimeout } from './timeout.js';

const TIMEOUT = 3000;
const MAX_BYTES = 512 * 1024;

/** As much of `fetch` as is used, so that undici's and node-fetch's fit too. */
export type Fetch = (
  url: string,
  init: { headers: Record<string, string>; redirect: 'manual'; signal: AbortSignal },
) => Promise<{ status: number; redirected?: boolean; body: unknown }>;

/** A bounded GET, even if `send` ignores its signal. A redirect is a failure, since it could lead off HTTPS. */
export async function fetchText(
  url: URL,
  headers: Record<string, string>,
  send: Fetch = fetch,
  timeout = TIMEOUT,
  maxBytes = MAX_BYTES,
): Promise<string> {
  const abort = new AbortController();
  try {
    return await withTimeout(get(url, headers, send, abort.signal, maxBytes), timeout);
  } finally {
    abort.abort();
  }
}

async function get(
  url: URL,
  headers: Record<string, string>,
  send: Fetch,
  signal: AbortSignal,
  maxBytes: number,
): Promise<string> {
  const response = await send(url.href, {
    headers,
    redirect: 'manual',
    signal,
  });
  const place = url.origin + url.pathname;
  if (response.redirected) throw new Error(`${place} answered with a redirect`);
  if (response.status !== 200 || !response.body)
    throw new Error(`${place} answered ${response.status}`);
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > maxBytes) throw new Error(`${place} sent more than ${maxBytes / 1024} KiB`);
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}
