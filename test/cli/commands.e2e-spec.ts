import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { expect, test } from '@jest/globals';
import { decodeJwt } from 'jose';
import { runCli, startInstance } from '../support/processes.js';
import {
  encode,
  jwk,
  keyPair,
  OTHER_SECRET,
  PASSWORD,
  SECRET,
  serve,
  sign,
  tempDir,
  until,
} from '../support/tools.js';

function project(env: Record<string, string> = {}) {
  const cwd = tempDir();
  const settings = { JWT_SECRET: SECRET, AUTH_STORE_URL: `sqlite:${join(cwd, 'auth.db')}`, ...env };
  return {
    cwd,
    settings,
    cli: (args: string[], more: any = {}) =>
      runCli(args, { cwd, ...more, env: { ...settings, ...more.env } }),
  };
}

test('help, and exit code 2 for wrong usage', async () => {
  const [help, mint, ...wrong] = await Promise.all(
    [
      ['--help'],
      ['mint', '--help'],
      [],
      ['eyJsecret'],
      ['doctor', '--nope'],
      ['keygen', 'none'],
    ].map((args) => runCli(args)),
  );
  expect([help.code, help.out, mint.code, mint.out]).toEqual([
    0,
    expect.stringContaining('create-admin'),
    0,
    expect.stringContaining('--like'),
  ]);
  expect(wrong.map(({ code }) => code)).toEqual([2, 2, 2, 2]);
  expect(wrong[1].err).not.toContain('eyJsecret');
});

test('init writes a private .env that doctor passes, and never overwrites it', async () => {
  const cwd = tempDir();
  expect(await runCli(['doctor'], { cwd })).toMatchObject({
    code: 3,
    out: expect.stringContaining('JWT_SECRET is not set'),
  });
  expect((await runCli(['init'], { cwd })).code).toBe(0);
  expect(readFileSync(join(cwd, 'data/.gitignore'), 'utf8')).toBe('*\n');
  const written = readFileSync(join(cwd, '.env'), 'utf8');
  expect(parseEnv(written).JWT_MAX_AGE).toBe('7d');
  expect([
    (await runCli(['init'], { cwd })).code,
    readFileSync(join(cwd, '.env'), 'utf8'),
    statSync(join(cwd, '.env')).mode & 0o077,
  ]).toEqual([1, written, 0]);
  const doctor = await runCli(['doctor', '--json'], { cwd });
  expect([doctor.code, doctor.json.ok, doctor.out.includes(parseEnv(written).JWT_SECRET!)]).toEqual(
    [0, true, false],
  );
  writeFileSync(join(cwd, '.env'), Buffer.from(`\uFEFF${written}`, 'utf16le'));
  expect((await runCli(['doctor'], { cwd })).out).toContain('saved as UTF-16');
});

test.each([['HS512'], ['ps256'], ['ES512', '--out', 'key.pem'], ['Ed25519']])(
  'what keygen %s prints is a working .env',
  async (...args) => {
    const cwd = tempDir();
    const { out } = await runCli(['keygen', ...args], { cwd });
    writeFileSync(join(cwd, 'keys.env'), out);
    const doctor = await runCli(['doctor', '--json', '--env', 'keys.env'], { cwd });
    expect([doctor.code, doctor.json.fingerprint]).toEqual([0, parseEnv(out).JWT_KEY_FINGERPRINT]);
  },
);

test('doctor checks the issuers in --options', async () => {
  const { cli, cwd } = project();
  const base = await serve((request, response) =>
    response
      .writeHead(request.url === '/keys' ? 200 : 404)
      .end(JSON.stringify({ keys: [jwk(keyPair('ES256').publicKey)] })),
  );
  writeFileSync(
    join(cwd, 'auth.mjs'),
    `export default ${JSON.stringify({
      issuers: [
        { issuer: 'good', audience: 'a', jwksUri: `${base}/keys` },
        { issuer: base, audience: 'a' },
      ],
    })}`,
  );
  const { code, out } = await cli(['doctor', '--options', 'auth.mjs']);
  expect([code, out]).toEqual([
    1,
    expect.stringMatching(/ok +issuer +good publishes 1 usable key\nfail +issuer .*answered 404/),
  ]);
});

test('inspect decodes without settings, warns, and keeps control characters and secrets off the screen', async () => {
  const token = `${encode({ alg: 'none' })}.${encode({ sub: '\u001b[2J\u009b', iat: Date.now() / 1000 - 7200, user: { password: 'hunter2' } })}.`;
  const { code, out } = await runCli(['inspect'], {
    cwd: tempDir(),
    input: Buffer.from(`\uFEFFAuthorization: Bearer ${token}\r\n`, 'utf16le'),
  });
  expect([code, out]).toEqual([
    0,
    expect.stringMatching(
      /2 hours ago[^]*alg is none[^]*no exp[^]*"password" looks sensitive[^]*Not verified/,
    ),
  ]);
  expect(['hunter2', '\u001b', '\u009b'].filter((text) => out.includes(text))).toEqual([]);
  expect(await runCli(['inspect', 'junk'])).toMatchObject({
    code: 1,
    err: expect.stringContaining('not a JWT'),
  });
});

test('the key changes, inspect says so, and mint --like mends it', async () => {
  const { cli, cwd, settings } = project();
  await (await startInstance(settings)).kill();
  const old = (
    await cli([
      'mint',
      '--subject',
      'billing',
      '--roles',
      'a,b',
      '--claims',
      '{"plan":"pro"}',
      '--expires-in',
      'never',
    ])
  ).out.trim();
  expect((await cli(['inspect', old, '--json'])).json.verdict.accepted).toBe(true);

  const env = { JWT_SECRET: OTHER_SECRET, AUTH_AUDIT_FILE: 'audit.jsonl' };
  expect(await cli(['inspect', old], { env })).toMatchObject({
    code: 1,
    out: expect.stringMatching(/signed by key "[\w-]{43}"; this app holds [\w-]{43} \(HS256\)/),
  });
  expect(await cli(['doctor'], { env })).toMatchObject({
    code: 1,
    out: expect.stringContaining('which these settings do not hold'),
  });
  const like = ['mint', '--like', old, '--expires-in', '90d', '--operator', 'ops'];
  expect(await cli(like, { env, input: 'n\n' })).toMatchObject({
    code: 1,
    out: '',
    err: expect.stringMatching(/NOT verified[^]*"plan": "pro"/),
  });
  const renewed = (await cli(like, { env, input: 'y\n' })).out.trim();
  expect(decodeJwt(renewed)).toMatchObject({
    sub: 'billing',
    roles: ['a', 'b'],
    plan: 'pro',
    exp: expect.any(Number),
  });
  expect(JSON.parse(readFileSync(join(cwd, 'audit.jsonl'), 'utf8'))).toMatchObject({
    type: 'token.minted',
    operator: 'ops',
    payloadHash: expect.any(String),
  });
  expect((await cli(['sessions', 'billing', '--json'])).json).toHaveLength(2);
});

test('create-admin, sessions and revoke act on a running app', async () => {
  const { cli, settings } = project();
  const app = await startInstance(settings);
  const create = (input: string) => cli(['create-admin', '--email', 'Root@example.com'], { input });
  expect([
    (await create('short\n')).code,
    (await create(`${PASSWORD}\r\n`)).code,
    (await create(PASSWORD)).code,
  ]).toEqual([2, 0, 1]);
  const { body } = await app.call('POST', '/auth/login', undefined, {
    email: 'root@example.com',
    password: PASSWORD,
  });
  expect([body.user.roles, (await cli(['sessions', '--email', 'root@example.com'])).out]).toEqual([
    ['admin'],
    expect.stringContaining('login'),
  ]);

  const [session, recipe] = [await app.issue(), await sign()];
  for (const [args, token, input] of [
    [['--email', 'root@example.com'], body.access_token],
    [['--session', session.sessionId], session.accessToken],
    [[], recipe, recipe],
  ]) {
    expect([await app.me(token), (await cli(['revoke', ...args], { input })).code]).toEqual([
      200, 0,
    ]);
    await until(async () => (await app.me(token)) === 401);
  }
  expect([
    (await cli(['inspect', recipe])).out,
    (await cli(['revoke', '--session', session.sessionId])).code,
  ]).toEqual([expect.stringContaining('this token was revoked'), 1]);
});

test("revoke, sessions and mint refuse a store that is not the app's, and create none", async () => {
  const { cli } = project({ AUTH_STORE_URL: 'sqlite:data/auth.db' });
  await cli(['migrate']);
  const elsewhere = tempDir();
  for (const args of [
    ['revoke', '--user', 'ann'],
    ['sessions', 'ann'],
    ['mint', '--subject', 'ci', '--expires-in', '1h'],
  ])
    expect(await cli(args, { cwd: elsewhere })).toMatchObject({
      code: 4,
      err: expect.stringContaining(join(elsewhere, 'data/auth.db')),
    });
  expect(readdirSync(elsewhere)).toEqual([]);
  expect(
    await cli(['revoke', '--user', 'ann'], { env: { AUTH_STORE_PREFIX: 'other_' } }),
  ).toMatchObject({ code: 4, err: expect.stringContaining('AUTH_STORE_PREFIX') });
  const admin = ['create-admin', '--email', 'root@example.com'];
  expect((await cli(admin, { cwd: elsewhere, input: PASSWORD })).code).toBe(0);
});

test('inspect does not pass a token for lack of valid settings', async () => {
  const { cli } = project({ JWT_EXPIRES_IN: 'soon' });
  expect(await cli(['inspect', await sign()])).toMatchObject({
    code: 3,
    out: expect.stringContaining('JWT_EXPIRES_IN'),
  });
});

test('mint --like copies no claim that holds rights which a flag replaces', async () => {
  const { cli, cwd } = project();
  await cli(['migrate']);
  writeFileSync(join(cwd, 'auth.json'), JSON.stringify({ claims: { roles: 'realm.roles' } }));
  const old = await sign({ role: 'admin', realm: { roles: ['admin'] }, scope: 'all', plan: 'pro' });
  const like = ['mint', '--like', old, '--expires-in', '1h', '--yes', '--options', 'auth.json'];
  const claimsOf = async (...flags: string[]) =>
    Object.keys(decodeJwt((await cli([...like, ...flags])).out.trim())).filter((name) =>
      ['role', 'realm', 'scope', 'plan'].includes(name),
    );
  expect(await claimsOf('--roles', '')).toEqual(['scope', 'plan']);
  expect(await claimsOf('--permissions', '')).toEqual(['role', 'realm', 'plan']);
});

test('commands that need a store say so, and migrate makes one ready', async () => {
  const { cli } = project({ AUTH_STORE_MIGRATE: 'false' });
  expect(
    await cli(['revoke', '--user', 'ann', '--json'], { env: { AUTH_STORE_URL: '' } }),
  ).toMatchObject({ code: 3, json: { error: expect.stringContaining('AUTH_STORE_URL') } });
  expect([
    (await cli(['sessions', 'ann'])).code,
    (await cli(['migrate'], { env: { JWT_SECRET: '' } })).code,
    (await cli(['sessions', 'ann'])).code,
  ]).toEqual([4, 0, 0]);
});
