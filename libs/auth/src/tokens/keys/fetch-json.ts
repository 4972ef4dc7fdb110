import { withTimeout } from '../../common/timeout.js';
import { parseObject } from '../../common/values.js';

const TIMEOUT = 3000;
const MAX_BYTES = 512 * 1024;

/** As much of `fetch` as is used, so that undici's and node-fetch's fit too. */
export type Fetch = (
  url: string,
  init: { headers: Record<string, string>; redirect: 'manual'; signal: AbortSignal },
) => Promise<{ status: number; redirected?: boolean; body: unknown }>;

/** A bounded GET, even if `send` ignores its signal. A redirect is a failure, since it could lead off HTTPS. */
export async function fetchJson(
  url: URL,
  send: Fetch = fetch,
  timeout = TIMEOUT,
): Promise<Record<string, unknown>> {
  const abort = new AbortController();
  try {
    return await withTimeout(get(url, send, abort.signal), timeout);
  } finally {
    abort.abort();
  }
}

async function get(url: URL, send: Fetch, signal: AbortSignal): Promise<Record<string, unknown>> {
  const response = await send(url.href, {
    headers: { accept: 'application/json, application/jwk-set+json' },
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
    if (size > MAX_BYTES) throw new Error(`${place} sent more than ${MAX_BYTES / 1024} KiB`);
    chunks.push(chunk);
  }
  const body = parseObject(new TextDecoder().decode(Buffer.concat(chunks)));
  if (!body) throw new Error(`${place} did not send a JSON object`);
  return body;
}
