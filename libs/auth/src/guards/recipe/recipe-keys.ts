import { createPrivateKey, createPublicKey, createSecretKey, type KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { Logger } from '@nestjs/common';
import { parseSecret, SECRET_ENCODINGS } from '../../common/config/secrets.js';
import type { SettingsReader } from '../../common/config/settings-reader.js';
import { isRecord, quote, toArray } from '../../common/values.js';
import { type Algorithm, ALGORITHMS, algorithmsFor } from '../../tokens/keys/algorithms.js';
import { ownKey, type OwnKeys } from '../../tokens/keys/key-ring.js';
import { thumbprint } from '../../tokens/keys/key-text.js';
import {
  checkFingerprint,
  loadPreviousKeys,
  onlyKey,
  secretKey,
  signingKey,
} from '../../tokens/keys/load-key-ring.js';

export interface AppKey {
  /** The strategy's class or `JwtModule`, and its option that has the key, for messages. */
  name: string;
  option: string;
  key: unknown;
  /** Its `algorithms` option. */
  algorithms: unknown;
  /** What the app's `JwtModule`s sign with. */
  signedWith: readonly unknown[];
}

/** The key byte for byte as jsonwebtoken reads it, under the rules that hold for `JWT_SECRET`. */
export function materialOf(key: unknown): KeyObject {
  if (types.isKeyObject(key)) return key;
  if (isRecord(key) && !types.isUint8Array(key))
    return ('passphrase' in key ? createPrivateKey : createPublicKey)(key as never);
  if (typeof key !== 'string' && !types.isUint8Array(key)) throw new Error('is not a key.');
  const bytes = Buffer.from(key);
  if (bytes.includes('-----BEGIN')) return onlyKey(bytes.toString()).material;
  return secretKey(typeof key === 'string' ? parseSecret(key, 'utf8') : bytes).material;
}

/** Without the option, the recipe takes every algorithm that its key can do. */
function algorithmsOf(material: KeyObject, { algorithms, signedWith }: AppKey): Algorithm[] {
  const usable: Algorithm[] = algorithmsFor(material);
  const family = (name: unknown): string => String(name).slice(0, 2);
  const wanted = algorithms ? toArray<unknown>(algorithms) : usable;
  const isBeyondKey = (name: unknown): boolean =>
    !usable.includes(name as Algorithm) &&
    (name === 'none' || family(name) === 'HS') &&
    (name === 'none' || material.type === 'secret');
  const beyond = [...wanted, ...(algorithms ? [] : signedWith)].find(isBeyondKey);
  const taken = usable.filter((name) => wanted.includes(name));
  if (beyond !== undefined || taken.length === 0)
    throw new Error(
      `can do ${usable.join(', ')}, but not ${quote(beyond ?? wanted)}. HS384 needs a secret of 48 bytes, and HS512 one of 64.`,
    );
  // The one that the app signs with comes first, and so is the one that this module signs with.
  return taken.sort((a, b) => Number(signedWith.includes(b)) - Number(signedWith.includes(a)));
}

/** The app's key is the current one. Settings add its private half and previous keys. */
export function recipeKeys(given: AppKey, reader: SettingsReader): OwnKeys {
  const chosen = reader.choice('JWT_ALGORITHM', ALGORITHMS);
  const encoding = reader.choice('JWT_SECRET_ENCODING', SECRET_ENCODINGS) ?? 'utf8';
  const previous = loadPreviousKeys(reader, chosen, encoding);
  const own = reader.attempt(`The ${given.option} of ${given.name}`, () => {
    const material = materialOf(given.key);
    return { material, algorithms: algorithmsOf(material, given) };
  });
  if (!own) return { signing: undefined, keys: previous };

  const { material, algorithms } = own;
  if (chosen && !algorithms.includes(chosen))
    reader.problem('JWT_ALGORITHM', `is ${chosen}, which ${given.name} does not take.`);
  const [preferred = 'HS256'] = algorithms;
  const algorithm = algorithms.find((name) => name === chosen) ?? preferred;
  const secretHalf = material.type === 'public' ? privateHalf(material, given, reader) : material;
  const signing = secretHalf && signingKey({ material: secretHalf }, algorithm);
  const current = signing ?? ownKey({ material }, algorithm);
  checkFingerprint(reader, current);
  const setting = reader.secret('JWT_SECRET');
  if (setting !== undefined && !material.equals(createSecretKey(setting, encoding)))
    new Logger('AuthModule').warn(
      `JWT_SECRET is not the key of ${given.name}, and with recipe: true only that one counts. The command line goes by JWT_SECRET.`,
    );
  const others = algorithms.filter((name) => name !== algorithm);
  return {
    signing,
    keys: [current, ...others.map((name) => ownKey({ material }, name)), ...previous],
  };
}

function privateHalf(
  publicKey: KeyObject,
  { name, option }: AppKey,
  reader: SettingsReader,
): KeyObject | undefined {
  const text = reader.secret('JWT_PRIVATE_KEY');
  if (text === undefined) return undefined;
  return reader.attempt('JWT_PRIVATE_KEY', () => {
    const { material } = onlyKey(text);
    if (material.type === 'private' && thumbprint(material) === thumbprint(publicKey))
      return material;
    throw new Error(`is not the private half of the ${option} of ${name}.`);
  });
}
