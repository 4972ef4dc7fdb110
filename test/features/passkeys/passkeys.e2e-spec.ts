import { Controller, Get } from '@nestjs/common';
import { describe, expect, test } from '@jest/globals';
import { isoCBOR } from '@simplewebauthn/server/helpers';
import { AccountService, Authenticated, SecondFactor } from 'nest-gatehouse';
import { passkeys } from 'nest-gatehouse/passkeys';
import { TestAuthenticator } from 'nest-gatehouse/testing';
import { ADAPTERS, answer, startApp } from '../../support/app.js';
import { configured, directory } from '../../support/core.js';
import { INFO, openPasskeys, ORIGIN, withPasskeys } from '../../support/passkeys.js';
import { encode, outcome, PASSWORD, times } from '../../support/tools.js';

const refused = (reason: string) => `invalid_credentials/${reason}`;

@Controller()
class Vault {
  @Get('plain')
  @Authenticated()
  plain() {}

  @Get('vault')
  @SecondFactor('5m')
  vault() {}
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  test.each(['off', 'refresh', 'all'])(
    'with cookies %s, a passkey is enrolled, logs in, is a second factor, steps up and is removed',
    async (mode) => {
      const { app, http, clock, sink } = await startApp(adapter, {
        controllers: [Vault],
        settings: { AUTH_COOKIES: mode, JWT_EXPIRES_IN: '15m' },
        options: {
          routes: true,
          features: withPasskeys(),
          secondFactor: { requiredFor: ['boss'] },
        },
      });
      const email = 'ann@example.com';
      await app.get(AccountService).create({ email, password: PASSWORD, roles: ['boss'] });
      let headers = {};
      async function call(method: string, path: string, body?: object) {
        const request = (http as any)[method](path);
        const response = await request.set(headers).set('sec-fetch-site', 'same-origin').send(body);
        const cookie = response.get('set-cookie')?.find((line: string) => /access/.test(line));
        const token = response.body.access_token;
        if (cookie) headers = { cookie: cookie.split(';')[0] };
        else if (token) headers = { authorization: `Bearer ${token}` };
        return response;
      }
      const post = (path: string, body = {}) => call('post', `/auth/${path}`, body);
      const get = (path: string) => answer(call('get', path));
      const device = new TestAuthenticator(ORIGIN);
      async function secondFactor({ challenge, factors }: any) {
        expect(factors).toEqual(['passkey']);
        const credential = device.get((await post('passkeys/verify/options', { challenge })).body);
        return answer(post('passkeys/verify', { challenge, credential }));
      }
      const me = async () => (await call('get', '/auth/me')).body;

      expect(await answer(post('passkeys/register/options'))).toBe('401 token_missing');
      await post('login', { email, password: PASSWORD });
      const { sessionId } = await me();
      expect(await get('/plain')).toBe('401 insufficient_user_authentication');
      const credential = device.create((await post('passkeys/register/options')).body);
      const added = await post('passkeys/register', { credential, name: ' <b>Phone</b> ' });
      expect([added.status, added.body.passkey.name]).toEqual([201, '<b>Phone</b>']);
      expect([await get('/plain'), await get('/vault')]).toEqual(['200', '200']);

      clock.advance('11m');
      const path = `/auth/passkeys/${added.body.passkey.id}`;
      expect([await get('/vault'), await answer(call('delete', path))]).toEqual(
        Array(2).fill('401 insufficient_user_authentication'),
      );
      expect(await secondFactor((await post('step-up')).body)).toBe('200');
      expect([await get('/vault'), (await me()).sessionId]).toEqual(['200', sessionId]);

      headers = {};
      expect(await secondFactor((await post('login', { email, password: PASSWORD })).body)).toBe(
        '200',
      );
      expect((await me()).claims.amr).toEqual(['pwd', 'hwk', 'user', 'mfa']);

      headers = {};
      const asked = (await post('passkeys/login/options')).body;
      expect(asked).toMatchObject({ allowCredentials: [], userVerification: 'required' });
      const login = await post('passkeys/login', { credential: device.get(asked) });
      expect([login.body.user.email, await get('/vault')]).toEqual([email, '200']);

      await call('patch', path, { name: 'Laptop' });
      expect((await call('get', '/auth/passkeys')).body).toEqual([
        { ...added.body.passkey, name: 'Laptop', lastUsedAt: new Date(clock.now()).toISOString() },
      ]);
      expect(await answer(call('delete', path))).toBe('204');
      const again = device.get((await post('passkeys/login/options')).body);
      expect(await answer(post('passkeys/login', { credential: again }))).toBe(
        '401 invalid_credentials',
      );
      expect(
        (await sink.events()).map(({ type }) => type).filter((type) => /^passkey/.test(type)),
      ).toEqual(['passkey.added', 'passkey.renamed', 'passkey.removed']);
    },
  );
});

/** Ann and Bob have a passkey each and no password, in a directory that can only find users. */
async function start(options = {}) {
  const { rows, findById, findByLogin } = directory(
    { id: 'ann', email: 'ann@example.com' },
    { id: 'bob', email: 'bob@example.com' },
    { id: 'x'.repeat(200), email: 'long@example.com' },
  );
  const opened = await openPasskeys({}, { users: { findById, findByLogin } as any, ...options });
  return { ...opened, rows, ann: await opened.enrol('ann'), bob: await opened.enrol('bob') };
}

const changed = (credential: any, fields: object) => ({
  ...credential,
  response: { ...credential.response, ...fields },
});

describe('a login', () => {
  test('counters: 0 then 0 passes; 7 then 7, 5 or 0 is refused and audited, but not for a forgery', async () => {
    const { ann, bob, answer, login, sink } = await start();
    const results = [];
    for (const counter of [0, 0, 7, 7, 5, 0, 8])
      results.push(await outcome(login(await answer(ann.device, { counter }))));
    const regressed = refused('passkey_counter_regressed');
    expect(results).toEqual(['ok', 'ok', 'ok', regressed, regressed, regressed, 'ok']);
    const { signature } = (await answer(bob.device)).response;
    const forged = changed(await answer(ann.device, { counter: 1 }), { signature });
    expect(await outcome(login(forged))).toBe(refused('passkey_invalid'));
    expect(
      (await sink.events())
        .filter(({ reason }) => reason === 'passkey_counter_regressed')
        .map(({ subject }) => subject),
    ).toEqual(['ann', 'ann', 'ann']);
  });

  test('an answer works once, for five minutes', async () => {
    const { ann, answer, login, clock } = await start();
    const [first, second] = await times(2, () => answer(ann.device));
    clock.advance(299);
    expect(await outcome(login(first))).toBe('ok');
    expect(await outcome(login(first))).toBe(refused('passkey_replayed'));
    clock.advance(1);
    expect(await outcome(login(second))).toBe(refused('passkey_challenge_expired'));
  });

  test('one thing changed in a right answer refuses it', async () => {
    const { ann, bob, answer, login, service, challengeOf } = await start();
    const right = await answer(ann.device);
    const asked: any = await service.login.loginOptions(INFO);
    const client = JSON.parse(Buffer.from(right.response.clientDataJSON, 'base64url').toString());
    const [nonce, time, mac] = Buffer.from(asked.challenge, 'base64url').toString().split('.');
    const longer = Buffer.from(`${nonce}.${Number(time) + 1}.${mac}`).toString('base64url');
    const forFactor: any = await service.login.factorOptions(await challengeOf('ann'), INFO);
    const asBob = { ...right, id: bob.credential.id, rawId: bob.credential.id };
    const cases: [string, unknown][] = [
      ['passkey_invalid', await answer(ann.device, { origin: 'https://evil.example.com' })],
      ['passkey_invalid', await answer(ann.device, { userVerified: false })],
      ['passkey_invalid', changed(right, { signature: 'AAAA' })],
      ['passkey_invalid', changed(right, { authenticatorData: 7 })],
      [
        'passkey_invalid',
        changed(right, { clientDataJSON: encode({ ...client, crossOrigin: true }) }),
      ],
      ['passkey_invalid', changed(asBob, { userHandle: bob.asked.user.id })],
      ['passkey_of_another_user', asBob],
      ['passkey_of_another_user', changed(right, { userHandle: bob.asked.user.id })],
      ['passkey_of_another_user', changed(right, { userHandle: undefined })],
      ['passkey_unknown', { ...right, id: 'AAAA', rawId: 'AAAA' }],
      ['passkey_challenge_invalid', ann.device.get({ ...asked, challenge: longer })],
      ['passkey_challenge_invalid', ann.device.get({ ...asked, challenge: `${asked.challenge}=` })],
      ['passkey_challenge_invalid', ann.device.get({ ...asked, challenge: ann.asked.challenge })],
      ['passkey_challenge_invalid', ann.device.get(forFactor)],
    ];
    expect(await Promise.all(cases.map(([, credential]) => outcome(login(credential))))).toEqual(
      cases.map(([reason]) => refused(reason)),
    );
    const huge = changed(right, { signature: 'A'.repeat(16_385) });
    for (const bad of [undefined, 'text', [], { ...right, id: {} }, { id: 'AAAA' }, huge])
      expect(await outcome(login(bad))).toBe('invalid_request');
    expect(await outcome(login(right))).toBe('ok');
  });

  test('a disabled or deleted user stays out', async () => {
    const { ann, bob, answer, login, rows } = await start();
    rows[0].disabled = true;
    rows.splice(1, 1);
    expect(await outcome(login(await answer(ann.device)))).toBe(refused('user_disabled'));
    expect(await outcome(login(await answer(bob.device)))).toBe(refused('unknown_user'));
  });

  test('asking and failing store no record, and attempts are counted per address', async () => {
    const { ann, answer, login, store } = await start({
      throttle: { signInPerAddress: { limit: 3 } },
    });
    const count = async () => (await store.records!.scan(undefined, 1000)).records.length;
    const before = await count();
    const answers = await times(20, () => answer(ann.device, { userVerified: false }));
    const results = [];
    for (const credential of answers.slice(0, 4)) results.push(await outcome(login(credential)));
    expect(results).toEqual([...Array(3).fill(refused('passkey_invalid')), 'rate_limited']);
    expect(await count()).toBe(before);
  });
});

test("a second factor takes only that user's passkey, for that sign-in", async () => {
  const { ann, bob, service, challengeOf, answer } = await start();
  const [challenge, other] = await times(2, () => challengeOf('ann'));
  const options = (of: string): Promise<any> => service.login.factorOptions(of, INFO);
  const verify = (credential: unknown) =>
    outcome(service.login.verify(challenge, credential, INFO));
  const asked = await options(challenge);
  expect(asked.allowCredentials.map(({ id }: any) => id)).toEqual([ann.credential.id]);
  const bobs = bob.device.get({ ...asked, allowCredentials: [] });
  expect([
    await verify(bobs),
    await verify(changed(bobs, { userHandle: undefined })),
    await verify(ann.device.get(await options(other))),
    await verify(await answer(ann.device)),
    await verify(changed(ann.device.get(asked), { userHandle: null })),
    await verify(ann.device.get(asked)),
  ]).toEqual([
    ...Array(2).fill(refused('passkey_of_another_user')),
    ...Array(2).fill(refused('passkey_challenge_invalid')),
    'ok',
    refused('challenge_invalid'),
  ]);
});

describe('enrolling', () => {
  test("a handle is 32 random bytes, the same for all of a user's passkeys", async () => {
    const { ann, bob, add, enrol } = await start();
    const [second, long] = [await add(ann.caller), await enrol('x'.repeat(200))];
    const handles = [ann, second, bob, long].map(({ asked }) => asked.user.id);
    expect(handles.map((id) => Buffer.from(id, 'base64url').length)).toEqual([32, 32, 32, 32]);
    expect([handles[1], new Set(handles).size]).toEqual([handles[0], 3]);
    expect((await start()).ann.asked.user.id).not.toBe(handles[0]);
    expect(second.asked.excludeCredentials).toMatchObject([{ id: ann.credential.id }]);
  });

  test("it takes only this session's challenge, once, and no credential that someone has", async () => {
    const { ann, bob, service, answer, login } = await start();
    const device = new TestAuthenticator(ORIGIN);
    const asked: any = await service.registerOptions(bob.caller, INFO);
    const register = (credential: unknown, name?: unknown, caller = bob.caller) =>
      outcome(service.register(caller, { credential, name }, INFO));
    const right = device.create(asked);
    const fresh = device.create((await service.registerOptions(bob.caller, INFO)) as any);
    const anns = changed(ann.credential, { clientDataJSON: fresh.response.clientDataJSON });
    expect([
      await register(right, undefined, ann.caller),
      await register(device.create(asked, { userVerified: false })),
      await register({ ...right, id: 'AAAA', rawId: 'AAAA' }),
      await register(changed(right, { attestationObject: 'AAAA' })),
      ...(await Promise.all(['', 'a\nb', 'x'.repeat(65), 7].map((name) => register(right, name)))),
      await register(anns),
      await register(right, 'x'.repeat(64)),
      await register(device.create(asked)),
    ]).toEqual([
      'invalid_request/passkey_challenge_invalid',
      ...Array(3).fill('invalid_request/passkey_invalid'),
      ...Array(5).fill('invalid_request'),
      'ok',
      'invalid_request/passkey_replayed',
    ]);
    expect((await login(await answer(ann.device))).user.id).toBe('ann');
  });

  test('an attestation is not read', async () => {
    const { ann, service } = await start();
    const made = ann.device.create((await service.registerOptions(ann.caller, INFO)) as any);
    const bytes = new Uint8Array(Buffer.from(made.response.attestationObject, 'base64url'));
    const object = isoCBOR.decodeFirst<Map<string, any>>(bytes).set('fmt', 'android-key');
    const attestationObject = Buffer.from(isoCBOR.encode(object)).toString('base64url');
    const fields = { credential: changed(made, { attestationObject }), name: 'Key' };
    expect(await outcome(service.register(ann.caller, fields, INFO))).toBe('ok');
  });

  test('an account has 20 at most', async () => {
    const { ann, add } = await start({ throttle: { credentialChangePerAccount: { limit: 99 } } });
    for (let count = 1; count < 20; count++) await add(ann.caller);
    await expect(add(ann.caller)).rejects.toThrow('can have 20');
  });

  test('a session from before the first passkey cannot add or remove one', async () => {
    const { service, signedIn, enrol } = await start();
    const early = await signedIn('x'.repeat(200));
    const { passkey } = await enrol('x'.repeat(200));
    for (const act of [
      service.registerOptions(early, INFO),
      service.remove(early, passkey.id, INFO),
    ].map(outcome))
      expect(await act).toBe('insufficient_user_authentication/second_factor_missing');
  });
});

test("nobody removes their last way in, even two at once, nor touches another's passkey", async () => {
  const { ann, bob, service, add } = await start();
  const remove = ({ passkey }: any) => outcome(service.remove(ann.caller, passkey.id, INFO));
  expect(await remove(ann)).toBe('invalid_request/last_way_in');
  expect(await remove(bob)).toBe('not_found');
  expect(await outcome(service.rename(ann.caller, bob.passkey.id, 'Mine', INFO))).toBe('not_found');
  expect(await Promise.all([ann, await add(ann.caller)].map(remove))).toContain(
    'invalid_request/last_way_in',
  );
  expect(await service.list('ann')).not.toEqual([]);
});

describe('start-up', () => {
  const configure =
    (options: any, settings = {}) =>
    () =>
      configured(settings, { features: [passkeys(options)] });

  test.each([
    ['example.com', 'https://evilexample.com', 'does not fit'],
    ['app.example.com', 'https://example.com', 'does not fit'],
    ['example.com', 'http://example.com', 'needs https'],
    ['example.com', 'https://example.com/login', 'no path'],
    ['example.com', 'https://a.*.example.com', 'wildcard'],
    ['example.com', 'https://*example.com', 'wildcard'],
    ['example.com', 'https://*.*.example.com', 'wildcard'],
    ['example.com', 'https://*.com', 'wildcard'],
    ['example.com', 'http://*.example.com', 'needs https'],
    ['app.example.com', 'https://*.example.com', 'does not fit'],
    ['example.com', 'example.com', 'a scheme'],
    ['127.0.0.1', 'http://127.0.0.1', 'IP address'],
    ['https://example.com', 'https://example.com', 'must be a domain'],
    ['com', 'https://example.com', 'must be a domain'],
  ])('stops for the rpId %s with %s', (rpId, origin, message) => {
    expect(configure({ rpId, origins: [origin] })).toThrow(message);
  });

  test('names what is missing or unknown, and reads the settings in place of options', () => {
    expect(configure({ rpID: 'example.com' })).toThrow(/"rpID" is not one of[^]*RP_ID[^]*ORIGINS/);
    const settings = {
      AUTH_PASSKEY_RP_ID: 'localhost',
      AUTH_PASSKEY_ORIGINS: `http://localhost:3000/, android:apk-key-hash:${'a'.repeat(43)}`,
    };
    expect(configure(undefined, settings)).not.toThrow();
  });
});
