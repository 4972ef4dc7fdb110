import { invalidToken } from '../common/auth-error.js';
import { callApp } from '../common/timeout.js';
import { isThenable, type MaybePromise, originOf } from '../common/values.js';

/** Any passport-jwt `ExtractJwt` function, or your own, which may be async. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- takes the request type of either adapter
export type TokenExtractor = (request: any) => MaybePromise<string | null | undefined>;

/** RFC 6750 2.1. The scheme's case does not matter (RFC 9110 11.1); other schemes are not ours. */
export function bearerToken(header: unknown): string | undefined {
  if (typeof header !== 'string' || !/^bearer /i.test(header)) return undefined;
  return header.slice(7).trim() || undefined;
}

export function runExtractor(
  extractor: TokenExtractor,
  request: object,
): MaybePromise<string | undefined> {
  let found: ReturnType<TokenExtractor>;
  try {
    found = extractor(request);
  } catch (error) {
    // A synchronous extractor has only the request to fail on.
    throw invalidToken('extractor_failed', `the extractor threw ${originOf(error)}`);
  }
  return isThenable(found) ? callApp('the extractor', () => found).then(asToken) : asToken(found);
}

function asToken(value: unknown): string | undefined {
  if (!value) return undefined;
  if (typeof value === 'string') return value;
  throw invalidToken('malformed', 'the extractor found something that is not text');
}
