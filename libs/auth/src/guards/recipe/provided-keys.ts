import type { KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { invalidToken, unavailable } from '../../common/auth-error.js';
import { RecentMap } from '../../common/recent-map.js';
import { APP_CALL_TIMEOUT, withTimeout } from '../../common/timeout.js';
import { isPromise, isRecord, messageOf, originOf, quote, toArray } from '../../common/values.js';
import type { KeyProvider } from '../../tokens/jwt/claim-rules.js';
import {
  type Algorithm,
  algorithmsFor,
  verificationKey,
  type VerificationKey,
} from '../../tokens/keys/algorithms.js';
import { publicPart } from '../../tokens/keys/key-text.js';
import type { AppStrategy } from './app-strategy.js';
import { materialOf } from './recipe-keys.js';

const KEYS_KEPT = 1000;

export interface Answer {
  error?: unknown;
  key?: unknown;
}

/** Whether the key may differ from one request to the next, as with a key for each tenant's host. */
export function readsRequest(provider: unknown): boolean {
  const source = String(provider);
  const first = /^(?:async\s*)?(?:function\b)?[\s\w$]*\(\s*([\w$]+)\s*,/.exec(source)?.[1];
  if (first === undefined || source.includes('arguments')) return true;
  return source.split(/[^\w$]+/).filter((word) => word === first).length > 1;
}

/** jwks-rsa's names for a key set that it could not fetch, and the codes of a failed connection. */
function isOutage(error: unknown): boolean {
  if (!isRecord(error)) return false;
  return (
    /^(JwksError|JwksRateLimitError|TimeoutError)$/.test(String(error.name)) ||
    /^(ECONN|ETIMEDOUT|ENOTFOUND|EAI_|EHOST|ENET|UND_ERR)/.test(String(error.code)) ||
    isOutage(error.cause)
  );
}

/** Asks the strategy's `secretOrKeyProvider` for every token, as passport-jwt does. */
export class ProvidedKeys implements KeyProvider {
  private readonly parsed = new RecentMap<KeyObject>(KEYS_KEPT);
  private readonly answers = new WeakMap<object, Answer>();

  constructor(
    private readonly strategy: AppStrategy,
    readonly sparesSessions: boolean,
  ) {}

  /** What the provider last said for this request. */
  answerFor(request: object): Answer | undefined {
    return this.answers.get(request);
  }

  async keyFor(
    token: string,
    algorithm: unknown,
    request: object = { headers: {} },
  ): Promise<VerificationKey> {
    const { name } = this.strategy.constructor;
    const answer = await withTimeout(this.ask(token, request), APP_CALL_TIMEOUT).catch(
      (error: unknown): Answer => ({ error }),
    );
    this.answers.set(request, answer);
    const { error, key } = answer;
    const provider = `the secretOrKeyProvider of ${name}`;
    if (isOutage(error))
      throw unavailable('keys_unavailable', `${provider} failed with ${originOf(error)}`);
    if (error || !key) throw invalidToken('unknown_key', `${provider} gave no key for it`);

    const material = this.materialOf(key, provider);
    const { algorithms } = this.strategy._verifOpts;
    try {
      if (!algorithms || toArray<unknown>(algorithms).includes(algorithm))
        return verificationKey(material, algorithm as Algorithm);
    } catch {
      // The key is of another kind, or too short for it.
    }
    throw invalidToken(
      'algorithm_mismatch',
      `${name} cannot check ${quote(algorithm)} with its key`,
    );
  }

  private ask(token: string, request: object): Promise<Answer> {
    return new Promise((resolve) => {
      const done = (error: unknown, key?: unknown): void => resolve({ error, key });
      const returned = this.strategy._secretOrKeyProvider(request, token, done);
      if (isPromise(returned)) returned.catch(done);
    });
  }

  private materialOf(key: unknown, provider: string): KeyObject {
    const text = types.isUint8Array(key) ? `\0${Buffer.from(key).toString('hex')}` : key;
    const known = typeof text === 'string' ? this.parsed.get(text) : undefined;
    if (known) return known;
    try {
      const material = publicPart(materialOf(key));
      algorithmsFor(material);
      if (typeof text === 'string') this.parsed.set(text, material);
      return material;
    } catch (error) {
      throw invalidToken('key_unusable', `the key from ${provider} ${messageOf(error)}`);
    }
  }
}
