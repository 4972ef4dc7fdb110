import { parseObject } from '../values.js';
import { isQuoted } from './settings-reader.js';

export const SECRET_ENCODINGS = ['utf8', 'base64', 'hex'] as const;
export type SecretEncoding = (typeof SECRET_ENCODINGS)[number];

export const MAKE_A_SECRET = 'Make one with: npx nest-gatehouse keygen';
const MIN_SECRET_BYTES = 32;

const PLACEHOLDERS = [
  /(change|replace)[-_ ]?(me|this|in[-_ ]prod)/i,
  /your[-_ ].{0,30}(secret|key)/i,
  /do not use this value|placeholder|a-string-secret-at-least/i,
  /^<.*>$|^\$\{.*\}$|^\$\(.*\)$/,
];

/** The bytes of a secret. Throws a phrase that goes on from the setting's name. */
export function parseSecret(text: string, encoding: SecretEncoding): Buffer {
  if (isQuoted(text)) {
    throw new Error(
      'has quotes around it (docker --env-file keeps them). Remove them; guessing would change the key.',
    );
  }
  if (PLACEHOLDERS.some((pattern) => pattern.test(text))) {
    throw new Error(
      `is a placeholder (${Buffer.byteLength(text)} bytes), not a secret. ${MAKE_A_SECRET}`,
    );
  }
  if (text.includes('-----BEGIN') || parseObject(text)?.kty) {
    throw new Error('holds a PEM or JWK key. Those go in JWT_PRIVATE_KEY or JWT_PUBLIC_KEY.');
  }
  if (/[\uFFFD\0]/.test(text)) {
    throw new Error(
      'is not UTF-8 text. Save it as UTF-8, or give raw bytes in base64 with JWT_SECRET_ENCODING=base64.',
    );
  }
  const bytes = decode(text, encoding);
  if (bytes.length < MIN_SECRET_BYTES) {
    throw new Error(
      `is ${bytes.length} bytes long and needs ${MIN_SECRET_BYTES}. If you set a longer one, it was probably cut at a "#" or "$": put it in single quotes. Or your code read it before .env was loaded: use registerAsync. ${MAKE_A_SECRET}`,
    );
  }
  return bytes;
}

/** Comma-separated secrets, or a JSON array where a secret has a comma or outer spaces. */
export function parseSecretList(text: string, encoding: SecretEncoding): Buffer[] {
  const listed = parseObject(`{"list":${text}}`)?.list;
  const items = Array.isArray(listed)
    ? listed.map(String)
    : (isQuoted(text) ? [text] : text.split(/[,\r\n]/)).map((item) => item.trim()).filter(Boolean);
  return items.map((item) => parseSecret(item, encoding));
}

function decode(text: string, encoding: SecretEncoding): Buffer {
  if (encoding === 'utf8') return Buffer.from(text);
  const compact = text.replace(/\s/g, '');
  const valid = encoding === 'hex' ? /^([0-9a-f]{2})+$/i : /^[\w+/-]+={0,2}$/;
  if (!valid.test(compact)) throw new Error(`is not valid ${encoding}.`);
  return Buffer.from(compact, encoding);
}
