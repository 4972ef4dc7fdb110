import { execFileSync } from 'node:child_process';
import { createSecretKey, type KeyObject } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { configured, openCore } from '../../../../../test/support/core.js';
import { jwk, keyPair, outcome, pem, SECRET, tempDir } from '../../../../../test/support/tools.js';
import { findKey } from './find-key.js';

const der = (key: KeyObject, type = 'spki') => key.export({ type, format: 'der' } as any);
const base64 = (value: string | Buffer) => Buffer.from(value).toString('base64');

function certificate(privateKey: KeyObject) {
  const file = join(tempDir(), 'key.pem');
  writeFileSync(file, pem(privateKey));
  return execFileSync('openssl', [...'req -x509 -subj /CN=t -outform der -key'.split(' '), file]);
}

function forms(algorithm: string, { publicKey, privateKey }: ReturnType<typeof keyPair>) {
  const binaries = [der(publicKey), certificate(privateKey)];
  if (algorithm === 'RS256') binaries.push(der(publicKey, 'pkcs1'));
  if (algorithm === 'ES256') binaries.push(der(publicKey).subarray(-65));
  const documents = [pem(publicKey), JSON.stringify(jwk(publicKey))];
  const texts = [...binaries, ...documents.map((text) => Buffer.from(text))].flatMap((bytes) => [
    base64(bytes),
    bytes.toString('base64url'),
    base64(bytes).replace(/.{64}/g, '$&\r\n'),
    base64(bytes).replace(/.{64}/g, '$&\\n'),
    JSON.stringify([base64(bytes)]),
    base64(base64(bytes)),
    encodeURIComponent(base64(bytes)),
    bytes.toString('hex'),
    `0x${bytes.toString('hex').toUpperCase()}`,
    bytes.toString('hex').replace(/..(?!$)/g, '$&:'),
    JSON.stringify(bytes),
    JSON.stringify({ realm: 'staff', public_key: base64(bytes) }),
    `data:application/octet-stream;base64,${base64(bytes)}`,
    `v=1; p=${bytes.toString('hex')}`,
  ]);
  const others = [
    ...binaries,
    new Uint8Array(der(publicKey)),
    der(publicKey).toString('latin1'),
    Buffer.from(`\uFEFF${pem(publicKey)}`, 'utf16le'),
  ];
  return { texts: [...texts, encodeURIComponent(pem(publicKey))], others };
}

async function resolving() {
  let current: any;
  const { tokens, signed } = await openCore(
    {},
    { issuers: [{ issuer: 'i', audience: 'api', resolveKey: () => current }] },
  );
  return async (resolved: unknown, key: KeyObject, alg: string) => {
    current = resolved;
    return outcome(tokens.verify(await signed({ iss: 'i', aud: 'api' }, { key, header: { alg } })));
  };
}
const asSecret = (form: any) => createSecretKey(Buffer.from(form));

describe.each(['RS256', 'ES256', 'EdDSA'])('an %s public key in any encoding', (algorithm) => {
  const pair = keyPair(algorithm);

  test('from resolveKey verifies its own tokens, and none that use it as a secret', async () => {
    const check = await resolving();
    const { texts, others } = forms(algorithm, pair);
    for (const form of [...texts, ...others]) {
      expect([
        form,
        await check(form, pair.privateKey, algorithm),
        await check(form, asSecret(form), 'HS256'),
        await check(asSecret(form), asSecret(form), 'HS256'),
        await check(jwk(asSecret(form)), asSecret(form), 'HS256'),
      ]).toEqual([
        form,
        'ok',
        'token_invalid/algorithm_mismatch',
        'token_invalid/algorithm_mismatch',
        'auth_unavailable/unusable_key',
      ]);
    }
  });

  test('stops start-up as a secret', () => {
    for (const text of forms(algorithm, pair).texts) {
      for (const settings of [
        { JWT_SECRET: text },
        { JWT_PREVIOUS_SECRETS: text },
        { JWT_PREVIOUS_SECRETS: JSON.stringify([SECRET, text]) },
        { JWT_SECRET: base64(text), JWT_SECRET_ENCODING: 'base64' },
        { JWT_PREVIOUS_KEYS: JSON.stringify(jwk(asSecret(text))) },
      ])
        expect(() => configured(settings)).toThrow(/is a public key|PEM|JWK|holds a key/);
    }
    const JWT_SECRET = der(pair.publicKey).toString('hex');
    expect(() => configured({ JWT_SECRET, JWT_SECRET_ENCODING: 'hex' })).toThrow('JWT_PUBLIC_KEY');
  });

  test('works where that message sends it', async () => {
    const { tokens, signed } = await openCore({
      JWT_SECRET: undefined,
      JWT_PUBLIC_KEY: base64(der(pair.publicKey)),
    });
    const token = await signed({}, { key: pair.privateKey, header: { alg: algorithm } });
    expect(await outcome(tokens.verify(token))).toBe('ok');
  });
});

test('a public key that cannot be read is no secret either', async () => {
  const check = await resolving();
  const { publicKey } = keyPair('RS256');
  const wire = Buffer.concat([Buffer.from('\0\0\0\x07ssh-rsa\0\0\0\x03'), Buffer.alloc(64, 7)]);
  for (const form of [
    base64(der(publicKey)).slice(0, 64),
    base64(der(publicKey, 'pkcs1')).slice(0, 64),
    der(publicKey).toString(),
    der(keyPair('ES256').publicKey).toString(),
    `ssh-rsa ${base64(wire)} ann@host`,
    base64(wire),
    `<RSAKeyValue><Modulus>${jwk(publicKey).n}</Modulus></RSAKeyValue>`,
    JSON.stringify(JSON.stringify(jwk(publicKey))),
  ]) {
    expect(await check(form, asSecret(form), 'HS256')).toBe('auth_unavailable/unusable_key');
    expect(() => configured({ JWT_SECRET: form })).toThrow('JWT_SECRET');
    expect(() => configured({ JWT_PREVIOUS_SECRETS: `${SECRET},${form}` })).toThrow('JWT_PREV');
  }
});

test('an encoded private key is secret, and still serves as one', () => {
  const { privateKey } = keyPair('ES256');
  for (const JWT_SECRET of [base64(pem(privateKey)), base64(der(privateKey, 'pkcs8'))])
    expect(configured({ JWT_SECRET }).ring.signing?.algorithm).toBe('HS256');
});

test('random secrets hold no key, even those that begin as one does', () => {
  const secrets = fc.tuple(
    fc.constantFrom([], [4], [0x30], [0x30, 0x2a, 0x30], [0x30, 0x82]),
    fc.uint8Array({ minLength: 32, maxLength: 133, size: 'max' }),
    fc.constantFrom<BufferEncoding | undefined>(undefined, 'hex', 'base64', 'base64url', 'latin1'),
  );
  fc.assert(
    fc.property(secrets, ([start, rest, encoding]) => {
      const bytes = Buffer.from([...start, ...rest]);
      return findKey(encoding ? Buffer.from(bytes.toString(encoding)) : bytes) === undefined;
    }),
    { numRuns: 2000 },
  );
});
