import { createSecretKey } from 'node:crypto';
import {
  MAKE_A_SECRET,
  parseSecret,
  parseSecretList,
  SECRET_ENCODINGS,
  type SecretEncoding,
} from '../../common/config/secrets.js';
import type { SettingsReader } from '../../common/config/settings-reader.js';
import { type Algorithm, ALGORITHMS, algorithmsFor, sameAlgorithm } from './algorithms.js';
import { KeyRing, type OwnKey, ownKey, selfTest, type SigningKey } from './key-ring.js';
import { type ParsedKey, parseKeys, refusePublicKey } from './key-text.js';

export const KEY_SETTINGS = ['JWT_SECRET', 'JWT_PRIVATE_KEY', 'JWT_PUBLIC_KEY'];

type Read = <T>(name: string, parse: (text: string) => T, label?: string) => T | undefined;

function readerOf(reader: SettingsReader): Read {
  return (name, parse, label = name) => {
    const text = reader.secret(name);
    return text === undefined ? undefined : reader.attempt(label, () => parse(text));
  };
}

/** Problems go to `reader`. There is no fallback key, and none is generated. */
export function loadKeyRing(reader: SettingsReader, hasOutsideIssuers: boolean): KeyRing {
  checkChoice(reader, hasOutsideIssuers);
  const chosen = reader.choice('JWT_ALGORITHM', ALGORITHMS);
  const encoding = reader.choice('JWT_SECRET_ENCODING', SECRET_ENCODINGS) ?? 'utf8';
  const read = readerOf(reader);

  const secret = read('JWT_SECRET', (text) =>
    signingKey(readSecret(reader, text, encoding), chosen),
  );
  const privateKey = read('JWT_PRIVATE_KEY', (text) => signingKey(onlyKey(text), chosen));
  const publicKey = read('JWT_PUBLIC_KEY', (text) => currentKey(onlyKey(text), chosen));
  if (privateKey && publicKey && privateKey.fingerprint !== publicKey.fingerprint) {
    reader.problem(
      'JWT_PUBLIC_KEY',
      'does not belong to JWT_PRIVATE_KEY. Remove it, or move it to JWT_PREVIOUS_KEYS.',
    );
  }
  const previous = loadPreviousKeys(reader, chosen, encoding);

  const signing = secret ?? privateKey;
  const current = signing ?? publicKey;
  checkFingerprint(reader, current);
  const contents = { signing, keys: distinct(current ? [current, ...previous] : previous) };
  return new KeyRing(() => contents);
}

export function loadPreviousKeys(
  reader: SettingsReader,
  chosen: Algorithm | undefined,
  encoding: SecretEncoding,
): OwnKey[] {
  const read = readerOf(reader);
  const previous = (keys: ParsedKey[]): OwnKey[] => keys.map((key) => previousKey(key, chosen));
  const secrets = read(
    'JWT_PREVIOUS_SECRETS',
    (text) => {
      // As a whole too, since the list is split at line breaks and a key may have them.
      refusePublicKey(Buffer.from(text));
      return previous(parseSecretList(text, encoding).map(secretKey));
    },
    'JWT_PREVIOUS_SECRETS has an entry that',
  );
  const keys = read('JWT_PREVIOUS_KEYS', (text) => previous(parseKeys(text)));
  return [...(secrets ?? []), ...(keys ?? [])];
}

function distinct(keys: OwnKey[]): OwnKey[] {
  const names = keys.map(({ fingerprint, algorithm, kid }) => `${fingerprint} ${algorithm} ${kid}`);
  return keys.filter((_, index) => names.indexOf(names[index] as string) === index);
}

function checkChoice(reader: SettingsReader, hasOutsideIssuers: boolean): void {
  const given = KEY_SETTINGS.filter((name) => reader.has(name));
  if (given[0] === 'JWT_SECRET' && given.length > 1) {
    reader.problem(
      'JWT_SECRET',
      `and ${given[1]} are both set. Keep the current key, and move the other to JWT_PREVIOUS_SECRETS or JWT_PREVIOUS_KEYS.`,
    );
  }
  if (given.length === 0 && !hasOutsideIssuers) {
    const cause = reader.envFile.whyMissing(KEY_SETTINGS.flatMap((name) => [name, `${name}_FILE`]));
    reader.problem(
      'JWT_SECRET',
      cause
        ? `could not be read. ${cause}`
        : 'is not set. Run "npx nest-gatehouse init" to write a .env with a random one, or set JWT_PRIVATE_KEY (JWT_PUBLIC_KEY to verify only). If it is in a file that envFilePath names, check that the file is saved as UTF-8 and not UTF-16, and that the validate function of ConfigModule returns it.',
    );
  }
}

export function checkFingerprint(reader: SettingsReader, current: OwnKey | undefined): void {
  const expected = reader.text('JWT_KEY_FINGERPRINT');
  if (expected === undefined || expected === current?.fingerprint) return;
  reader.problem(
    'JWT_KEY_FINGERPRINT',
    current
      ? `does not match the key, whose fingerprint is ${current.fingerprint}. Restore the expected key or, if the change is meant, update the fingerprint.`
      : 'is set, but there is no usable key to compare it with.',
  );
}

function readSecret(reader: SettingsReader, text: string, encoding: SecretEncoding): ParsedKey {
  if (reader.envFile.wasCutAtHash('JWT_SECRET', text)) {
    throw new Error(
      `was cut at a "#" in .env, which starts a comment: ${Buffer.byteLength(text)} bytes arrived. Put it in single quotes. ${MAKE_A_SECRET}`,
    );
  }
  return secretKey(parseSecret(text, encoding));
}

export function secretKey(bytes: Buffer): ParsedKey {
  refusePublicKey(bytes);
  return { material: createSecretKey(bytes) };
}

export function onlyKey(text: string): ParsedKey {
  const [key, ...others] = parseKeys(text);
  if (!key || others.length > 0)
    throw new Error('must hold one key. Others go in JWT_PREVIOUS_KEYS.');
  return key;
}

function currentKey(key: ParsedKey, chosen: Algorithm | undefined): OwnKey {
  if (chosen && key.algorithm && !sameAlgorithm(chosen, key.algorithm)) {
    throw new Error(`is a JWK for ${key.algorithm}, but JWT_ALGORITHM is ${chosen}.`);
  }
  return ownKey(key, chosen ?? key.algorithm ?? algorithmsFor(key.material)[0]);
}

export function signingKey(key: ParsedKey, chosen: Algorithm | undefined): SigningKey {
  if (key.material.type === 'public')
    throw new Error('holds a public key. To verify only, put it in JWT_PUBLIC_KEY.');
  const signing = { ...currentKey(key, chosen), privateMaterial: key.material };
  if (!selfTest(signing))
    throw new Error('has private and public parts that do not belong together.');
  return signing;
}

/** Its own `alg`, else JWT_ALGORITHM if the key can do that, else the key's default. */
function previousKey(key: ParsedKey, chosen: Algorithm | undefined): OwnKey {
  const usable = algorithmsFor(key.material);
  return ownKey(key, key.algorithm ?? usable.find((name) => name === chosen) ?? usable[0]);
}
