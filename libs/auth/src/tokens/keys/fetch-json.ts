import { type Fetch, fetchText } from '../../common/fetch-text.js';
import { parseObject } from '../../common/values.js';

export type { Fetch };

const HEADERS = { accept: 'application/json, application/jwk-set+json' };

export async function fetchJson(
  url: URL,
  send?: Fetch,
  timeout?: number,
): Promise<Record<string, unknown>> {
  const body = parseObject(await fetchText(url, HEADERS, send, timeout));
  if (!body) throw new Error(`${url.origin}${url.pathname} did not send a JSON object`);
  return body;
}
