import { hash as hashOf, pbkdf2, scrypt } from 'node:crypto';
import { promisify } from 'node:util';
import { sameBytes } from '../../common/digest.js';
import { loadArgon2, loadBcrypt } from './hash-libraries.js';

/** A hash names its own cost, so without these one bad row could hold a hashing thread for days. */
const MAX = {
  bcryptCost: 17,
  argon2KiB: 2 ** 21,
  argon2Work: 2 ** 23,
  pbkdf2Work: 10_000_000,
  scryptBytes: 2 ** 28,
  scryptWork: 2 ** 24,
};
export const MAX_HASH_LENGTH = 1024;
/** A shorter key would match other passwords too, and an empty one all of them. */
const MIN_KEY_BYTES = 16;
const DIGEST_BYTES: Record<string, number> = { sha1: 20, sha256: 32, sha512: 64 };

export interface StoredHash {
  /** The algorithm and its cost. Hashes of one scheme take one time to check. */
  scheme: string;
  matches(password: string): Promise<boolean>;
}

type Read = StoredHash | undefined;
type Format = [pattern: RegExp, read: (...groups: Groups) => Read];
type Groups = [string, string, string, string, string];

const base64 = (text: string): Buffer => Buffer.from(text.replaceAll('.', '+'), 'base64');
const hex = (text: string): Buffer => Buffer.from(text, 'hex');
const utf8 = (text: string): Buffer => Buffer.from(text);

const FORMATS: Format[] = [
  // Bare, or with the prefix of Spring Security, Django or an LDAP directory.
  [/^(?:\{bcrypt\}|bcrypt\$|\{BCRYPT\}|\{CRYPT\})?(\$2.*)$/, (hash) => bcryptOf(hash)],
  [/^(?:\{argon2(?:@SpringSecurity_v5_8)?\}|\{ARGON2\}|argon2)?(\$argon2.*)$/, argon2Of],

  // Django.
  [/^bcrypt_sha256\$(.*)$/, (hash) => bcryptOf(hash, (text) => hashOf('sha256', text, 'hex'))],
  [
    /^pbkdf2_(sha\d+)\$(\d+)\$([^$]+)\$([\w+/=]+)$/,
    (digest, rounds, salt, key) => pbkdf2Of(digest, +rounds, utf8(salt), base64(key)),
  ],
  [
    /^scrypt\$(\d+)\$([^$]+)\$(\d+)\$(\d+)\$([\w+/=]+)$/,
    (N, salt, r, p, key) => scryptOf(+N, +r, +p, utf8(salt), base64(key)),
  ],

  // Werkzeug, and so Flask.
  [
    /^pbkdf2:(sha\d+):(\d+)\$([^$]+)\$([\da-f]+)$/,
    (digest, rounds, salt, key) => pbkdf2Of(digest, +rounds, utf8(salt), hex(key)),
  ],
  [
    /^scrypt:(\d+):(\d+):(\d+)\$([^$]+)\$([\da-f]+)$/,
    (N, r, p, salt, key) => scryptOf(+N, +r, +p, utf8(salt), hex(key)),
  ],

  // The PHC string format, and Passlib's, which has "." for "+".
  [
    /^\$pbkdf2(?:-(sha\d+))?\$(?:i=)?(\d+)(?:,l=\d+)?\$([\w+/.=]+)\$([\w+/.=]+)$/,
    (digest, rounds, salt, key) => pbkdf2Of(digest || 'sha1', +rounds, base64(salt), base64(key)),
  ],
  [
    /^\$scrypt\$(l?n=\d+),r=(\d+),p=(\d+)\$([\w+/.=]+)\$([\w+/.=]+)$/,
    (cost, r, p, salt, key) => {
      const N = cost.startsWith('l') ? 2 ** +cost.slice(3) : +cost.slice(2);
      return scryptOf(N, +r, +p, base64(salt), base64(key));
    },
  ],

  // Spring Security. Its PBKDF2 hashes leave their cost out, so only its defaults can be read.
  [
    /^\{scrypt(?:@SpringSecurity_v5_8)?\}\$([\da-f]{1,2})([\da-f]{2})([\da-f]{2})\$([\w+/=]+)\$([\w+/=]+)$/,
    (ln, r, p, salt, key) =>
      scryptOf(2 ** parseInt(ln, 16), parseInt(r, 16), parseInt(p, 16), base64(salt), base64(key)),
  ],
  [
    /^\{pbkdf2\}([\da-f]{16})([\da-f]{64})$/,
    (salt, key) => pbkdf2Of('sha1', 185_000, hex(salt), hex(key)),
  ],
  [
    /^\{pbkdf2@SpringSecurity_v5_8\}([\da-f]{32})([\da-f]{64})$/,
    (salt, key) => pbkdf2Of('sha256', 310_000, hex(salt), hex(key)),
  ],

  [/^(A[A-Za-z\d+/]{50,}={0,2})$/, (text) => aspNetOf(base64(text))],
];

/** Undefined for text that is of no known format, is damaged, or costs more than the limits. */
export function readHash(stored: unknown): Read {
  if (typeof stored !== 'string' || stored.length > MAX_HASH_LENGTH) return undefined;
  for (const [pattern, read] of FORMATS) {
    const groups = pattern.exec(stored)?.slice(1);
    if (groups) return read(...(groups as Groups));
  }
  return undefined;
}

function bcryptOf(hash: string, prepare?: (password: string) => string): Read {
  const cost = Number(/^\$2[aby]\$(\d\d)\$[./A-Za-z\d]{53}$/.exec(hash)?.[1]);
  if (!(cost >= 4 && cost <= MAX.bcryptCost)) return undefined;
  return {
    scheme: `${prepare ? 'prehashed ' : ''}bcrypt ${cost}`,
    matches: async (password) =>
      (await loadBcrypt()).verify(prepare?.(password) ?? password, hash).catch(() => false),
  };
}

function argon2Of(hash: string): Read {
  const scheme = /^\$(argon2(?:id|i|d)\$v=\d+\$[mtp=\d,]+)\$[\w+/]+\$[\w+/]+$/.exec(hash)?.[1];
  const { m, t } = argon2Cost(hash);
  if (!scheme || !(m <= MAX.argon2KiB && m * t <= MAX.argon2Work)) return undefined;
  // The parser takes the last of two, and the limits were held against the first.
  if (scheme.split(',').length !== 3 || !scheme.includes('p=')) return undefined;
  return {
    scheme,
    matches: async (password) => (await loadArgon2()).verify(hash, password).catch(() => false),
  };
}

export function argon2Cost(hash: string): { m: number; t: number } {
  const cost = (name: string): number => Number(new RegExp(`[$,]${name}=(\\d+)`).exec(hash)?.[1]);
  return { m: cost('m'), t: cost('t') };
}

function pbkdf2Of(digest: string, rounds: number, salt: Buffer, key: Buffer): Read {
  const work = rounds * Math.ceil(key.length / (DIGEST_BYTES[digest] ?? NaN));
  if (!(work >= 1 && work <= MAX.pbkdf2Work) || key.length < MIN_KEY_BYTES) return undefined;
  return {
    scheme: `pbkdf2 ${digest} ${work}`,
    matches: async (password) =>
      sameBytes(await promisify(pbkdf2)(password, salt, rounds, key.length, digest), key),
  };
}

function scryptOf(N: number, r: number, p: number, salt: Buffer, key: Buffer): Read {
  // RFC 7914 2.
  const isValid = N > 1 && Number.isInteger(Math.log2(N)) && N < 2 ** (16 * r) && p >= 1;
  const isBounded = 128 * Math.max(N, p) * r <= MAX.scryptBytes && N * r * p <= MAX.scryptWork;
  if (!isValid || !isBounded || key.length < MIN_KEY_BYTES) return undefined;
  const cost = { N, r, p, maxmem: 128 * r * (N + p + 2) };
  return {
    scheme: `scrypt ${N} ${r} ${p}`,
    matches: (password) =>
      new Promise((resolve, reject) =>
        scrypt(password, salt, key.length, cost, (error, derived) =>
          error ? reject(error) : resolve(sameBytes(derived, key)),
        ),
      ),
  };
}

/** ASP.NET Identity. Version 2: 0, salt, key. Version 3: 1, digest, rounds, salt length, salt, key. */
function aspNetOf(bytes: Buffer): Read {
  if (bytes[0] === 0 && bytes.length === 49)
    return pbkdf2Of('sha1', 1000, bytes.subarray(1, 17), bytes.subarray(17));
  const digest = ['sha1', 'sha256', 'sha512'][bytes.readUInt32BE(1)];
  const keyAt = 13 + bytes.readUInt32BE(9);
  return bytes[0] === 1 && digest
    ? pbkdf2Of(digest, bytes.readUInt32BE(5), bytes.subarray(13, keyAt), bytes.subarray(keyAt))
    : undefined;
}
