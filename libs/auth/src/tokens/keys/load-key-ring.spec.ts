import { createPublicKey, createSecretKey, generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { calculateJwkThumbprint, createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose';
import { configured, openCore } from '../../../../../test/support/core.js';
import {
  jwk,
  keyPair,
  OTHER_SECRET,
  outcome,
  pem,
  SECRET,
} from '../../../../../test/support/tools.js';
import { checkHeader, checkSignature } from '../jwt/jwt.js';
import { ALGORITHMS, verificationKey } from './algorithms.js';
import { parseJwk, thumbprint } from './key-text.js';

const rsa = keyPair('RS256');
const ec = keyPair('ES256');
const ringOf = (settings: object) => configured({ JWT_SECRET: undefined, ...settings }).ring;

test.each(ALGORITHMS)(
  '%s: jose verifies ours, we verify theirs, and a public key is enough to',
  async (alg) => {
    const pair = alg.startsWith('HS') ? undefined : /^[RP]S/.test(alg) ? rsa : keyPair(alg);
    const settings = {
      JWT_ALGORITHM: alg,
      ...(pair && { JWT_SECRET: undefined, JWT_PRIVATE_KEY: pem(pair.privateKey) }),
    };
    const { tokens, signed } = await openCore(settings);
    const { accessToken } = await tokens.issue({ id: 'ann' });
    const keySet: any = await tokens.publicKeys();
    const { protectedHeader } = await jwtVerify(
      accessToken,
      (pair ? createLocalJWKSet(keySet) : Buffer.from(SECRET)) as any,
    );
    expect(protectedHeader).toEqual({
      alg,
      typ: 'JWT',
      kid: await calculateJwkThumbprint(
        jwk(pair?.publicKey ?? createSecretKey(SECRET, 'utf8')) as any,
      ),
    });
    expect(keySet.keys.map((key: any) => key.d ?? key.k)).toEqual(pair ? [undefined] : []);

    const theirs = await signed({}, { key: pair?.privateKey ?? SECRET, header: { alg } });
    expect((await tokens.verify(theirs)).id).toBe('ann');
    expect(await outcome(tokens.verify(accessToken.replace(/[^.]+$/, theirs.split('.')[2])))).toBe(
      'token_invalid/bad_signature',
    );
    expect(await outcome(tokens.verify(accessToken.replace(/[^.]+$/, 'AAAA')))).toBe(
      'token_invalid/bad_signature',
    );
    if (!pair) return;
    const verifier = await openCore({
      ...settings,
      JWT_PRIVATE_KEY: undefined,
      JWT_PUBLIC_KEY: JSON.stringify(jwk(pair.publicKey)),
    });
    expect((await verifier.tokens.verify(accessToken)).id).toBe('ann');
    await expect(verifier.tokens.issue({ id: 'ann' })).rejects.toThrow('can only verify');
  },
);

test('an Ed25519 key takes both of its names, and no other', async () => {
  const { privateKey } = keyPair('EdDSA');
  const { tokens, signed } = await openCore({
    JWT_SECRET: undefined,
    JWT_PRIVATE_KEY: pem(privateKey),
  });
  expect(
    await outcome(tokens.verify(await signed({}, { key: privateKey, header: { alg: 'Ed25519' } }))),
  ).toBe('ok');
  expect(await outcome(tokens.verify(await signed()))).toBe('token_invalid/algorithm_mismatch');
});

const text = pem(ec.privateKey);
test.each([
  ['backslash-n', text.replaceAll('\n', '\\n')],
  ['double backslash-n', text.replaceAll('\n', '\\\\n')],
  ['CRLF', text.replaceAll('\n', '\r\n')],
  ['spaces', text.replaceAll('\n', ' ')],
  ['no breaks', text.replaceAll('\n', '')],
  ['quotes and indentation', `"${text.replaceAll('\n', '\n    ')}"`],
  ['base64', Buffer.from(text).toString('base64')],
  [
    'SEC 1 with parameters',
    `-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n${ec.privateKey.export({ type: 'sec1', format: 'pem' })}`,
  ],
  ['a JWK', JSON.stringify(jwk(ec.privateKey))],
  ['a JWK object', jwk(ec.privateKey)],
])('a key as %s is the same key', (_, JWT_PRIVATE_KEY) => {
  expect(ringOf({ JWT_PRIVATE_KEY }).signing!.fingerprint).toBe(thumbprint(ec.publicKey));
});

test.each<[string, object]>([
  ['only its first line', { JWT_PRIVATE_KEY: text.split('\n')[0] }],
  ['damaged', { JWT_PRIVATE_KEY: text.replace(/\n.{20}/, '\n') }],
  ['neither a PEM', { JWT_PRIVATE_KEY: './key.pem' }],
  [
    'passphrase',
    {
      JWT_PRIVATE_KEY: ec.privateKey.export({
        type: 'pkcs8',
        format: 'pem',
        cipher: 'aes-128-cbc',
        passphrase: 'x',
      }),
    },
  ],
  ['holds a public key', { JWT_PRIVATE_KEY: pem(ec.publicKey) }],
  ['must hold one key', { JWT_PRIVATE_KEY: text + text }],
  [
    '1024 bits',
    { JWT_PRIVATE_KEY: pem(generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey) },
  ],
  ['exponent', { JWT_PUBLIC_KEY: jwk(rsa.publicKey, { e: 'AQ' }) }],
  [
    'type secp256k1',
    { JWT_PRIVATE_KEY: pem(generateKeyPairSync('ec', { namedCurve: 'secp256k1' }).privateKey) },
  ],
  ['does not fit the algorithm ES384', { JWT_PRIVATE_KEY: text, JWT_ALGORITHM: 'ES384' }],
  [
    'does not fit the algorithm HS256',
    { JWT_PUBLIC_KEY: pem(rsa.publicKey), JWT_ALGORITHM: 'HS256' },
  ],
  ['does not fit the algorithm HS384', { JWT_SECRET: SECRET.slice(0, 47), JWT_ALGORITHM: 'HS384' }],
  ['does not fit the algorithm HS512', { JWT_SECRET: SECRET.slice(0, 63), JWT_ALGORITHM: 'HS512' }],
  ['secret of 3 bytes', { JWT_PRIVATE_KEY: { kty: 'oct', k: 'AAAA' } }],
  [
    'is a JWK for PS256',
    { JWT_PRIVATE_KEY: jwk(rsa.privateKey, { alg: 'PS256' }), JWT_ALGORITHM: 'RS256' },
  ],
  [
    'does not belong to JWT_PRIVATE_KEY',
    { JWT_PRIVATE_KEY: text, JWT_PUBLIC_KEY: pem(keyPair('ES256').publicKey) },
  ],
  ['JWT_PRIVATE_KEY has', { JWT_PRIVATE_KEY: jwk(ec.privateKey, jwk(keyPair('ES256').publicKey)) }],
  ['both set', { JWT_SECRET: SECRET, JWT_PRIVATE_KEY: text }],
  [
    'JWT_KEY_FINGERPRINT does not match',
    { JWT_PRIVATE_KEY: text, JWT_KEY_FINGERPRINT: thumbprint(rsa.publicKey) },
  ],
])('start-up stops with "%s", and prints no key', (message, settings) => {
  expect(() => ringOf(settings)).toThrow(message);
  expect(() => ringOf(settings)).not.toThrow(text.split('\n')[2].slice(0, 10));
});

test('a matching fingerprint and public key are fine, and a JWK keeps its kid', () => {
  const ring = ringOf({
    JWT_PRIVATE_KEY: jwk(ec.privateKey, { kid: '2030' }),
    JWT_PUBLIC_KEY: pem(ec.publicKey),
    JWT_KEY_FINGERPRINT: thumbprint(ec.publicKey),
  });
  expect(ring.publicKeySet().keys).toEqual([
    jwk(ec.publicKey, { kid: '2030', alg: 'ES256', use: 'sig' }),
  ]);
});

test('previous keys verify tokens with and without a kid until they are removed', async () => {
  const old = await openCore();
  const oldRsa = await openCore({ JWT_SECRET: undefined, JWT_PRIVATE_KEY: pem(rsa.privateKey) });
  const tokens = [
    (await old.tokens.issue({ id: 1 })).accessToken,
    await old.signed(),
    await old.signed({}, { header: { kid: 'their-own' } }),
    (await oldRsa.tokens.issue({ id: 1 })).accessToken,
  ];
  const current = { JWT_SECRET: undefined, JWT_PRIVATE_KEY: text };
  const during = await openCore({
    ...current,
    JWT_PREVIOUS_SECRETS: `${OTHER_SECRET}, ${SECRET}`,
    JWT_PREVIOUS_KEYS: pem(ec.publicKey) + pem(rsa.privateKey),
  });
  const after = await openCore(current);
  for (const token of tokens) {
    expect(await outcome(during.tokens.verify(token))).toBe('ok');
    expect(await outcome(after.tokens.verify(token))).toMatch(/^token_invalid/);
  }
  expect(decodeProtectedHeader((await during.tokens.issue({ id: 1 })).accessToken).alg).toBe(
    'ES256',
  );
  expect((await during.tokens.publicKeys()).keys.map(({ alg, d }) => [alg, d])).toEqual([
    ['ES256', undefined],
    ['RS256', undefined],
  ]);
});

const vectorsFile = process.env.JOSE_VECTORS_FILE;
(vectorsFile ? describe : describe.skip)('the RFC examples in JOSE_VECTORS_FILE', () => {
  const vectors = () => JSON.parse(readFileSync(vectorsFile!, 'utf8'));

  test('signatures', () => {
    expect(vectors().signatures.length).toBeGreaterThan(0);
    for (const { source, alg, jwk: key, compact, valid } of vectors().signatures) {
      const [head, body, signature] = compact.split('.');
      const header = JSON.parse(Buffer.from(head, 'base64url').toString());
      // Some payloads are not JSON, so this starts below decodeJwt.
      const check = (signingInput: string) => () => {
        checkHeader(header);
        checkSignature(
          { header, claims: {}, signingInput, signature: Buffer.from(signature, 'base64url') },
          [verificationKey(parseJwk(key).material, alg)],
          source,
        );
      };
      const passes = (input: string) => {
        try {
          check(input)();
          return true;
        } catch (error: any) {
          return error.code;
        }
      };
      expect([source, passes(`${head}.${body}`)]).toEqual([source, valid || 'token_invalid']);
      expect(passes(`${head}.${body}A`)).toBe('token_invalid');
    }
  });

  test('thumbprints', () => {
    expect(vectors().thumbprints.length).toBeGreaterThan(0);
    for (const { jwk: key, sha256 } of vectors().thumbprints)
      expect(thumbprint(createPublicKey({ key, format: 'jwk' }))).toBe(sha256);
  });
});
