import {
  constants,
  createHmac,
  type KeyObject,
  sign,
  verify,
  type VerifyKeyObjectInput,
} from 'node:crypto';
import { sameBytes } from '../../common/digest.js';

export const ALGORITHMS = [
  'HS256',
  'HS384',
  'HS512',
  'RS256',
  'RS384',
  'RS512',
  'PS256',
  'PS384',
  'PS512',
  'ES256',
  'ES384',
  'ES512',
  'EdDSA',
  'Ed25519',
] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

/** A key bound to the one algorithm it may be used with (RFC 8725 3.1). */
export interface VerificationKey {
  readonly kid: string | undefined;
  readonly algorithm: Algorithm;
  readonly material: KeyObject;
  verify(signingInput: string, signature: Buffer): boolean;
}

const CURVES: Record<string, Algorithm> = {
  prime256v1: 'ES256',
  secp384r1: 'ES384',
  secp521r1: 'ES512',
};

export function isAlgorithm(name: unknown): name is Algorithm {
  return ALGORITHMS.includes(name as Algorithm);
}

/** RFC 9864 gave EdDSA over Ed25519 a second name. */
export function sameAlgorithm(ours: Algorithm, theirs: unknown): boolean {
  return ours === theirs || (ours.startsWith('Ed') && (theirs === 'EdDSA' || theirs === 'Ed25519'));
}

/** What a key is strong enough for, its default first. Throws if that is nothing. */
export function algorithmsFor(key: KeyObject): [Algorithm, ...Algorithm[]] {
  if (key.type === 'secret') {
    // RFC 7518 3.2: at least as long as the hash.
    const bytes = key.symmetricKeySize ?? 0;
    if (bytes < 32) throw new Error(`is a secret of ${bytes} bytes; at least 32 are needed.`);
    if (bytes < 48) return ['HS256'];
    return bytes < 64 ? ['HS256', 'HS384'] : ['HS256', 'HS384', 'HS512'];
  }
  const { modulusLength = 0, publicExponent = 0n, namedCurve } = key.asymmetricKeyDetails ?? {};
  if (key.asymmetricKeyType === 'rsa') {
    // RFC 7518 3.3.
    if (modulusLength < 2048)
      throw new Error(`is an RSA key of ${modulusLength} bits; at least 2048 are needed.`);
    if (publicExponent < 3n) throw new Error('is an RSA key whose exponent lets anyone sign.');
    return ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'];
  }
  if (key.asymmetricKeyType === 'ed25519') return ['EdDSA', 'Ed25519'];
  const curveAlgorithm = CURVES[namedCurve ?? ''];
  if (curveAlgorithm) return [curveAlgorithm];
  throw new Error(
    `is a key of type ${namedCurve ?? key.asymmetricKeyType}. Use RSA, P-256, P-384, P-521 or Ed25519.`,
  );
}

export function verificationKey(
  material: KeyObject,
  algorithm: Algorithm,
  kid?: string,
): VerificationKey {
  const usable = algorithmsFor(material);
  if (!usable.includes(algorithm)) {
    const size =
      material.type === 'secret' ? ' HS384 needs a secret of 48 bytes, HS512 one of 64.' : '';
    throw new Error(
      `does not fit the algorithm ${algorithm}; it can do ${usable.join(', ')}.${size}`,
    );
  }
  const [hash, key] = parameters(material, algorithm);
  const check: VerificationKey['verify'] =
    material.type === 'secret'
      ? (input, signature) => sameBytes(createSignature(material, algorithm, input), signature)
      : (input, signature) => verify(hash, Buffer.from(input), key, signature);
  return { kid, algorithm, material, verify: check };
}

export function createSignature(material: KeyObject, algorithm: Algorithm, input: string): Buffer {
  const [hash, key] = parameters(material, algorithm);
  if (material.type === 'secret')
    return createHmac(hash as string, material)
      .update(input)
      .digest();
  return sign(hash, Buffer.from(input), key);
}

/** RFC 7518 3.3 to 3.5 and RFC 8037 3.1, in the terms of node:crypto. */
function parameters(key: KeyObject, algorithm: Algorithm): [string | null, VerifyKeyObjectInput] {
  if (algorithm.startsWith('Ed')) return [null, { key }];
  const hash = `sha${algorithm.slice(2)}`;
  if (algorithm.startsWith('ES')) return [hash, { key, dsaEncoding: 'ieee-p1363' }];
  if (!algorithm.startsWith('PS')) return [hash, { key }];
  return [
    hash,
    { key, padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST },
  ];
}
