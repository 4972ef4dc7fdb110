import {
  type Algorithm,
  algorithmsFor,
  sameAlgorithm,
  verificationKey,
  type VerificationKey,
} from './algorithms.js';
import { type ParsedKey, parseJwk } from './key-text.js';

const MAX_KEYS = 200;

/** The usable keys of a published set. RFC 7517 5: the others are skipped one by one. */
export function parseKeySet(
  document: Record<string, unknown>,
  allowed: readonly Algorithm[] | undefined,
): VerificationKey[] {
  if (!Array.isArray(document.keys)) throw new Error('the key set has no "keys" list');
  if (document.keys.length > MAX_KEYS)
    throw new Error(`the key set has more than ${MAX_KEYS} keys`);
  return document.keys.flatMap((jwk: unknown) => {
    try {
      const key = parseJwk(jwk);
      // Anyone can sign with a secret or private key that has been published.
      return key.material.type === 'public' ? bindAlgorithms(key, allowed) : [];
    } catch {
      return [];
    }
  });
}

/** The key's own `alg`; without one, what the issuer's `algorithms` lists; else its default. */
export function bindAlgorithms(
  key: ParsedKey,
  allowed: readonly Algorithm[] | undefined,
): VerificationKey[] {
  const usable = algorithmsFor(key.material);
  const offered = key.algorithm ? [key.algorithm] : allowed ? usable : [usable[0]];
  return offered
    .filter((name) => !allowed || allowed.some((other) => sameAlgorithm(name, other)))
    .map((name) => verificationKey(key.material, name, key.kid));
}
