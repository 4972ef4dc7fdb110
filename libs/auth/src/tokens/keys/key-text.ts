import {
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  type JsonWebKey,
  type KeyObject,
} from 'node:crypto';
import { isQuoted } from '../../common/config/settings-reader.js';
import { digest } from '../../common/digest.js';
import { isRecord, parseObject, quote } from '../../common/values.js';
import { type Algorithm, isAlgorithm } from './algorithms.js';
import { findKey } from './find-key.js';

/** A key and what its JWK says about it. Errors here never quote key text. */
export interface ParsedKey {
  material: KeyObject;
  algorithm?: Algorithm;
  kid?: string;
}

/** Reads PEM blocks, a JWK, a JWK set or encoded DER, in the forms that environments leave them in. */
export function parseKeys(source: string): ParsedKey[] {
  const trimmed = source.trim();
  const text = isQuoted(trimmed) ? trimmed.slice(1, -1).trim() : trimmed;
  if (/^[[{]/.test(text)) return parseJwks(text);
  if (text.includes('-----BEGIN')) return parsePems(text);
  const found = findKey(Buffer.from(text));
  if (found !== undefined && found !== text) return keysOf(found);
  throw new Error(
    'is neither a PEM key ("-----BEGIN …") nor a JWK. For a path, use the _FILE form of the setting; convert DER with "openssl pkey".',
  );
}

/** The keys that `bytes` hold in any encoding. None, if they can be a secret. */
export function keysWithin(bytes: Buffer): ParsedKey[] {
  const found = findKey(bytes);
  return found === undefined ? [] : keysOf(found);
}

/** RFC 8725 2.1: anyone can sign with an HMAC secret that is a public key. */
export function refusePublicKey(secret: Buffer): void {
  if (keysWithin(secret).some(({ material }) => material.type === 'public')) {
    throw new Error(
      'is a public key, so anyone could sign with it as a secret. A public key goes in JWT_PUBLIC_KEY or JWT_PREVIOUS_KEYS.',
    );
  }
}

function keysOf(found: string | KeyObject): ParsedKey[] {
  return typeof found === 'string' ? parseKeys(found) : [{ material: found }];
}

function parsePems(text: string): ParsedKey[] {
  const blocks = [...text.matchAll(/-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \1-----/gs)];
  if (blocks.length !== text.split('-----BEGIN').length - 1) {
    throw new Error(
      'has a PEM block without its END line; probably only its first line arrived. Put it in double quotes, write its line breaks as \\n, or use the _FILE form.',
    );
  }
  const keys = blocks.filter(([, label]) => label !== 'EC PARAMETERS');
  if (keys.length === 0) throw new Error('holds curve parameters but no key.');
  return keys.map(([block, label = '', body = '']) => {
    if (block.includes('ENCRYPTED'))
      throw new Error('is protected by a passphrase. Remove it with "openssl pkey".');
    if (label.startsWith('OPENSSH'))
      throw new Error(
        'is in OpenSSH format. Make a PKCS #8 key with: npx nest-gatehouse keygen ES256',
      );
    const lines = body.replace(/\\+[nr]|[\s\\]/g, '').match(/.{1,64}/g) ?? [];
    const pem = `-----BEGIN ${label}-----\n${lines.join('\n')}\n-----END ${label}-----\n`;
    try {
      return { material: label.includes('PRIVATE') ? createPrivateKey(pem) : createPublicKey(pem) };
    } catch {
      throw new Error('has a PEM block that is damaged or holds no key.');
    }
  });
}

function parseJwks(text: string): ParsedKey[] {
  const value = parseObject(`{"value":${text}}`)?.value;
  const list = isRecord(value) ? (value.keys ?? [value]) : value;
  if (!Array.isArray(list) || list.length === 0)
    throw new Error('starts like a JWK but is not valid JSON that holds a key.');
  return list.map(parseJwk);
}

/** RFC 7517 4: a key that is marked for anything but signatures is not used for them. */
export function parseJwk(jwk: unknown): ParsedKey {
  if (!isRecord(jwk)) throw new Error('has a JWK that is not an object.');
  const { use, key_ops: operations, alg, kid } = jwk;
  const signs =
    Array.isArray(operations) && (operations.includes('verify') || operations.includes('sign'));
  if ((use !== undefined && use !== 'sig') || (operations !== undefined && !signs)) {
    throw new Error('has a JWK that is not meant for signatures.');
  }
  if (alg !== undefined && !isAlgorithm(alg))
    throw new Error(`has a JWK for the unsupported algorithm ${quote(alg)}.`);
  const material = importJwk(jwk);
  if (material.type === 'secret') refusePublicKey(material.export());
  return {
    material,
    algorithm: alg,
    kid: typeof kid === 'string' ? kid : undefined,
  };
}

function importJwk(key: JsonWebKey): KeyObject {
  try {
    if (key.kty === 'oct' && typeof key.k === 'string') return createSecretKey(key.k, 'base64url');
    return (key.d === undefined ? createPublicKey : createPrivateKey)({ key, format: 'jwk' });
  } catch {
    throw new Error('has a JWK that is incomplete or damaged.');
  }
}

export function publicPart(key: KeyObject): KeyObject {
  return key.type === 'private' ? createPublicKey(key) : key;
}

/** RFC 7638. A public key exports exactly the members that a thumbprint takes. */
export function thumbprint(key: KeyObject): string {
  const jwk = publicPart(key).export({ format: 'jwk' });
  return digest(JSON.stringify(jwk, Object.keys(jwk).sort()));
}
