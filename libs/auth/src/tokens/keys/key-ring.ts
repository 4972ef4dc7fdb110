import type { KeyObject } from 'node:crypto';
import {
  type Algorithm,
  createSignature,
  verificationKey,
  type VerificationKey,
} from './algorithms.js';
import { type ParsedKey, publicPart, thumbprint } from './key-text.js';

export interface OwnKey extends VerificationKey {
  readonly kid: string;
  /** The RFC 7638 thumbprint, which is also the `kid` unless the key's JWK names one. */
  readonly fingerprint: string;
}

export interface SigningKey extends OwnKey {
  readonly privateMaterial: KeyObject;
}

export interface PublicKeySet {
  keys: Record<string, unknown>[];
}

export function ownKey({ material, kid }: ParsedKey, algorithm: Algorithm): OwnKey {
  const key = verificationKey(publicPart(material), algorithm);
  const fingerprint = thumbprint(material);
  return { ...key, kid: kid ?? fingerprint, fingerprint };
}

export interface OwnKeys {
  /** Absent in a service that only verifies. */
  readonly signing: SigningKey | undefined;
  /** The current key first. */
  readonly keys: readonly OwnKey[];
}

/** This app's own keys, fixed for the life of the process. */
export class KeyRing implements OwnKeys {
  /** Asked at each use: a recipe strategy, which holds the key, is made after this module. */
  constructor(private readonly contents: () => OwnKeys) {}

  get signing(): SigningKey | undefined {
    return this.contents().signing;
  }

  get keys(): readonly OwnKey[] {
    return this.contents().keys;
  }

  /** A `kid` is a hint: tokens from before this module have none, or one of their own. */
  candidates(kid: string | undefined): readonly OwnKey[] {
    const named = this.keys.filter((key) => key.kid === kid);
    return named.length > 0 ? named : this.keys;
  }

  holds(fingerprint: string): boolean {
    return this.keys.some((key) => key.fingerprint === fingerprint);
  }

  publicKeySet(): PublicKeySet {
    return {
      keys: this.keys
        .filter(({ material }) => material.type === 'public')
        .map(({ material, kid, algorithm }) => ({
          ...material.export({ format: 'jwk' }),
          kid,
          alg: algorithm,
          use: 'sig',
        })),
    };
  }
}

/** Whether the key verifies what it signs. A JWK can pair a private part with a wrong public one. */
export function selfTest(key: SigningKey): boolean {
  return key.verify('self-test', createSignature(key.privateMaterial, key.algorithm, 'self-test'));
}
