import { Resolver } from 'node:dns/promises';
import { describe, expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { isPublicAddress, publicFetch, publicLookup } from './public-fetch.js';
import { isListed, redirectProblem, withParameters } from './redirects.js';
import { later } from '../../../../../test/support/tools.js';

function resolveTo(...addresses: string[]) {
  const [stub] = (['resolve4', 'resolve6'] as const).map((method) => {
    const found = addresses.filter((address) => address.includes(':') === (method === 'resolve6'));
    const spy = jest.spyOn(Resolver.prototype, method).mockResolvedValue(found as any);
    later(() => spy.mockRestore());
    return spy;
  });
  return stub;
}

describe("fetching a client's document", () => {
  const PRIVATE =
    '0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.1 169.254.1.1 172.31.255.255 192.168.0.1 198.18.0.1 224.0.0.1 255.255.255.255 :: ::1 ::ffff:10.0.0.1 ::ffff:8.8.8.8 64:ff9b::a00:1 2001::1 2002:a00:1:: fc00::1 fe80::1 ff02::1 text';
  const PUBLIC = ['9.255.255.255', '100.128.0.1', '172.32.0.1', '2600::1'];

  test('knows which addresses are public', () => {
    expect(PRIVATE.split(' ').filter(isPublicAddress)).toEqual([]);
    expect(PUBLIC.filter(isPublicAddress)).toEqual(PUBLIC);
  });

  test('hands the socket the addresses that it checked, and none if one is private', async () => {
    const lookUp = () =>
      new Promise((done) => publicLookup('editor.example', { all: true }, (...args) => done(args)));
    resolveTo(PUBLIC[0]);
    expect(await lookUp()).toEqual([null, [{ address: PUBLIC[0], family: 4 }]]);
    resolveTo(PUBLIC[0], 'fc00::1');
    expect(await lookUp()).toEqual([expect.any(Error), []]);
  });

  test('stops before it connects', async () => {
    const stub = resolveTo('127.0.0.1');
    const init = { headers: {}, signal: new AbortController().signal } as any;
    await expect(publicFetch(new URL('https://editor.example/c') as any, init)).rejects.toThrow(
      'not public',
    );
    expect(stub).toHaveBeenCalledTimes(1);
  });
});

describe('redirect URIs', () => {
  const LISTED = [
    'https://editor.example/back',
    'http://localhost/back?a=1',
    'http://127.0.0.1:80/',
    'app://x',
  ];
  const pieces = fc.constantFrom(...'@ : / \\ ? # . .. % 0 :1 :99999 evil.example \t é'.split(' '));
  const changed = fc
    .tuple(
      fc.constantFrom(...LISTED),
      fc.array(fc.tuple(fc.nat(30), fc.nat(2), pieces), { maxLength: 3 }),
    )
    .map(([uri, edits]) =>
      edits.reduce(
        (text, [at, cut, piece]) => text.slice(0, at) + piece + text.slice(at + cut),
        uri,
      ),
    );

  test('whatever matches leads a browser to a listed address, but for a loopback port', () => {
    const placeOf = (uri: string) => {
      const url = new URL(uri);
      if (url.protocol === 'http:') url.port = '';
      return url.href;
    };
    fc.assert(
      fc.property(
        changed,
        (uri) => !isListed(uri, LISTED) || LISTED.map(placeOf).includes(placeOf(uri)),
      ),
      { numRuns: 5000 },
    );
    expect(isListed('http://localhost:5/back?a=1', LISTED)).toBe(true);
    expect(redirectProblem('com.example.app:/back')).toBeUndefined();
  });

  test('any state comes back whole, and adds no parameter', () => {
    fc.assert(
      fc.property(fc.constantFrom(...LISTED), fc.string({ unit: 'grapheme' }), (uri, state) => {
        const { searchParams } = new URL(withParameters(uri, { state, code: undefined }));
        expect([...searchParams]).toEqual([...new URL(uri).searchParams, ['state', state]]);
      }),
    );
  });

  test.each([
    'javascript:alert(1)',
    'JavaScript://x/%0aalert(1)',
    ' javascript:alert(1)',
    'java\tscript:alert(1)',
    'data:text/html,x',
    'file:///notes',
    'http://editor.example/',
    'https://*.example/',
    'https://a.example/#x',
    'https://a.example@b.example/',
    '/back',
    'https://:secret@a.example/',
    'https:/editor.example/../go',
  ])('%j is refused', (uri) => expect(redirectProblem(uri)).toBeDefined());
});
