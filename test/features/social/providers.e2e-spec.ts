import { createHash, generateKeyPairSync } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from '@jest/globals';
import { jwtVerify, SignJWT } from 'jose';
import { apple, github, google, microsoft, oidc, social } from 'nest-gatehouse/social';
import { startApp } from '../../support/app.js';
import { configured } from '../../support/core.js';
import { codeOf, errorOf, newJar } from '../../support/social.js';
import { captureLogs, jwk, pem, serve } from '../../support/tools.js';

const signing = generateKeyPairSync('rsa', { modulusLength: 2048 });
const appleKey = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const ENTRA = 'https://login.microsoftonline.com';
const [WORK, HOME] = [
  '11111111-2222-3333-4444-555555555555',
  '9188040d-6c67-4c5b-b112-36a304b66dad',
];
const SETTINGS = {
  AUTH_SOCIAL_BASE_URL: 'https://api.example.test',
  ...Object.fromEntries(
    ['GOOGLE', 'GITHUB', 'APPLE', 'MICROSOFT', 'WORK'].flatMap((name) => [
      [`AUTH_SOCIAL_${name}_CLIENT_ID`, 'the-id'],
      [`AUTH_SOCIAL_${name}_CLIENT_SECRET`, 'the-secret'],
    ]),
  ),
  AUTH_SOCIAL_APPLE_TEAM_ID: 'TEAM',
  AUTH_SOCIAL_APPLE_KEY_ID: 'KEY',
  AUTH_SOCIAL_APPLE_PRIVATE_KEY: pem(appleKey.privateKey).replaceAll('\n', '\\n'),
};

/** An app whose every call to a provider ends at one stand-in on loopback, with the true address as its path. */
async function start(...providers: any[]) {
  const idp = {
    calls: [] as string[],
    profiles: [] as any[],
    request: new URLSearchParams(),
    form: new URLSearchParams(),
    claims: {} as any,
    key: signing.privateKey,
    metadata: {},
    admits: false,
    acceptsClient: undefined as ((basic: string) => boolean) | undefined,
    routes: {} as Record<string, (response: any) => unknown>,
  };
  const standIn = await serve(async (request, response) => {
    const url = decodeURIComponent(request.url!.slice(1));
    idp.calls.push(url);
    const send = (body: unknown) =>
      response.setHeader('content-type', 'application/json').end(JSON.stringify(body));
    if (request.method === 'POST') idp.form = new URLSearchParams(await text(request));
    const [, base] = /^(.*)\/\.well-known\/openid-configuration$/.exec(url) ?? [];
    if (idp.routes[url]) {
      const body = idp.routes[url](response);
      if (body !== response) send(body);
    } else if (base)
      send({
        issuer: base.replace(/common|organizations/, '{tenantid}'),
        authorization_endpoint: `${base}/authorize`,
        token_endpoint: `${base}/token`,
        jwks_uri: `${base}/keys`,
        ...idp.metadata,
      });
    else if (url.endsWith('/keys')) send({ keys: [jwk(signing.publicKey)] });
    else if (idp.acceptsClient?.(atob(request.headers.authorization!.slice(6))) === false)
      response.writeHead(401, { 'www-authenticate': 'Basic realm="idp"' }).end();
    else {
      const claims = { aud: 'the-id', sub: 's1', nonce: idp.request.get('nonce'), ...idp.claims };
      const token = new SignJWT(claims).setProtectedHeader({ alg: 'RS256' }).setIssuedAt();
      const id_token = await token.setExpirationTime('5m').sign(idp.key);
      send({ access_token: 'at', token_type: 'Bearer', id_token });
    }
  });
  const feature = social({
    providers,
    fetch: (url, init) => fetch(`${standIn}/${encodeURIComponent(String(url))}`, init),
    onNewUser: (profile) => (idp.profiles.push(profile), idp.admits),
  });
  const app = await startApp('express', {
    settings: SETTINGS,
    options: { routes: { register: true }, features: [feature] },
  });

  /** The profile that the hook is asked about, or the error on the return page. */
  async function signIn(name: string, claims: object = {}, more: Record<string, string> = {}) {
    const jar = newJar();
    const request = await jar.go(`${app.url}/auth/social/${name}`);
    if (errorOf(request)) return errorOf(request);
    Object.assign(idp, { request: request.searchParams, claims });
    const body = new URLSearchParams({ state: idp.request.get('state')!, code: 'c', ...more });
    const callback = `${app.url}/auth/social/${name}/callback`;
    const query = idp.request.has('response_mode')
      ? (await jar.go(callback, { method: 'POST', body }, false)).searchParams
      : body;
    const page = await jar.go(`${callback}?${query}`);
    if (errorOf(page)) return errorOf(page);
    const verifier = createHash('sha256').update(idp.form.get('code_verifier')!);
    expect(verifier.digest('base64url')).toBe(idp.request.get('code_challenge'));
    await jar.post(`${app.url}/auth/social/login`, { code: codeOf(page) });
    return idp.profiles.pop();
  }
  return { ...app, idp, signIn };
}

test('Google vouches only for addresses that it hosts, and hostedDomain goes by the claim', async () => {
  const { idp, signIn } = await start(google(), google({ name: 'work', hostedDomain: 'a.test' }));
  const user = { iss: 'https://accounts.google.com', email: 'ann@gmail.com', email_verified: true };
  expect(await signIn('google', user)).toMatchObject({ subject: 's1', emailVerified: true });
  expect(idp.request.get('scope')).toBe('openid email profile');
  expect(idp.form.get('client_secret')).toBe('the-secret');
  for (const [change, emailVerified] of [
    [{ email_verified: false }, false],
    [{ email: 'ann@a.test' }, false],
    [{ email: 'ann@a.test', hd: 'a.test' }, true],
  ] as const)
    expect(await signIn('google', { ...user, ...change })).toMatchObject({ emailVerified });
  expect(idp.calls.filter((url) => url.includes('well-known'))).toHaveLength(1);
  expect(await signIn('work', { ...user, hd: 'a.test' })).toMatchObject({ provider: 'work' });
  for (const hd of [undefined, 'b.test'])
    expect(await signIn('work', { ...user, hd })).toBe('invalid_credentials');
  expect(await signIn('google', user, { iss: 'https://b.test' })).toBe('invalid_credentials');
  idp.key = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
  expect(await signIn('google', user)).toBe('invalid_credentials');
});

test('a Microsoft user is tid plus oid, of a tenant that is admitted', async () => {
  const work = microsoft({ name: 'work', tenant: 'organizations' });
  const { signIn } = await start(microsoft(), work);
  const of = (tid: string) => ({ iss: `${ENTRA}/${tid}/v2.0`, tid, oid: 'o1', email: 'a@a.test' });
  expect(await signIn('microsoft', { ...of(WORK), email_verified: true })).toMatchObject({
    issuer: `${ENTRA}/${WORK}/v2.0`,
    subject: 'o1',
    emailVerified: false,
  });
  expect(await signIn('microsoft', { ...of(HOME), xms_edov: true })).toMatchObject({
    issuer: `${ENTRA}/${HOME}/v2.0`,
    emailVerified: true,
  });
  for (const change of [{ tid: HOME }, { oid: undefined }])
    expect(await signIn('microsoft', { ...of(WORK), ...change })).toBe('invalid_credentials');
  expect(await signIn('work', of(WORK))).toMatchObject({ subject: 'o1' });
  expect(await signIn('work', of(HOME))).toBe('invalid_credentials');
  const one = await start(microsoft({ tenant: WORK }));
  expect(await one.signIn('microsoft', of(WORK))).toMatchObject({ subject: 'o1' });
  expect(await one.signIn('microsoft', of(HOME))).toBe('invalid_credentials');
});

test('Apple posts a form, gets a signed secret, and only the name is taken from "user"', async () => {
  const { idp, signIn } = await start(apple());
  const claims = { iss: 'https://appleid.apple.com', email: 'a@a.test', email_verified: 'true' };
  const user = JSON.stringify({ name: { firstName: 'Ann', lastName: 'Lee' }, email: 'b@b.test' });
  expect(await signIn('apple', claims, { user })).toMatchObject({
    email: 'a@a.test',
    emailVerified: true,
    name: 'Ann Lee',
  });
  expect(idp.request.get('response_mode')).toBe('form_post');
  const secret = await jwtVerify(idp.form.get('client_secret')!, appleKey.publicKey, {
    issuer: 'TEAM',
    subject: 'the-id',
    audience: claims.iss,
    requiredClaims: ['iat', 'exp'],
  });
  expect(secret.protectedHeader).toEqual({ alg: 'ES256', kid: 'KEY' });
  const unverified = { ...claims, email_verified: 'false' };
  expect(await signIn('apple', unverified)).toMatchObject({ emailVerified: false });
  expect(await signIn('apple', {}, { error: 'user_cancelled_authorize' })).toBe('access_denied');
});

test('a GitHub user is its number, with its primary address', async () => {
  const { idp, signIn } = await start(github());
  const [TOKEN, USER] = [
    'https://github.com/login/oauth/access_token',
    'https://api.github.com/user',
  ];
  const emails = [
    { email: 'old@a.test', primary: false, verified: true },
    { email: 'ann@a.test', primary: true, verified: true },
  ];
  idp.routes = {
    [TOKEN]: () => ({ access_token: 'gho', token_type: 'bearer', scope: 'user:email' }),
    [USER]: ({ req }) =>
      req.headers.authorization === 'Bearer gho' && { id: 7, login: 'ann', email: 'x@b.test' },
    [`${USER}/emails`]: () => emails,
  };
  expect(await signIn('github', {}, { iss: 'https://github.com/login/oauth' })).toMatchObject({
    issuer: 'https://github.com',
    subject: '7',
    email: 'ann@a.test',
    emailVerified: true,
  });
  emails[1].verified = false;
  expect(await signIn('github')).toMatchObject({ email: 'ann@a.test', emailVerified: false });
  idp.routes[USER] = () => ({ login: 'ann' });
  expect(await signIn('github')).toBe('auth_unavailable');
  idp.routes[TOKEN] = () => ({ error: 'bad_verification_code' });
  expect(await signIn('github')).toBe('invalid_credentials');
  idp.routes[TOKEN] = () => ({ error: 'incorrect_client_credentials' });
  expect(await signIn('github')).toBe('auth_unavailable');
});

const ISSUER = 'https://idp.example.test';
const work = (more = {}) => oidc({ name: 'work', issuer: ISSUER, ...more });
const reply =
  (status: number, body: object, headers = {}) =>
  (response: any) =>
    response
      .writeHead(status, { 'content-type': 'application/json', ...headers })
      .end(JSON.stringify(body));
const lastRefusal = async ({ sink }: any) =>
  (await sink.events()).findLast(({ errorCode }: any) => errorCode);

test('a flag counts as a boolean, a number or text', async () => {
  const { signIn } = await start(work(), microsoft());
  const entra = { iss: `${ENTRA}/${WORK}/v2.0`, tid: WORK, oid: 'o1' };
  for (const [emailVerified, flags] of [
    [true, ['True', 'TRUE', '1', 1]],
    [false, ['False', '0', 0, '', 'untrue', {}]],
  ] as const)
    for (const [index, flag] of flags.entries()) {
      const email = `${emailVerified}${index}@a.test`;
      expect(await signIn('work', { iss: ISSUER, email, email_verified: flag })).toMatchObject({
        emailVerified,
      });
      expect(await signIn('microsoft', { ...entra, email, xms_edov: flag })).toMatchObject({
        emailVerified,
      });
    }
});

test("UserInfo's flag counts where the ID token has none, for the same user and address", async () => {
  const { idp, signIn } = await start(work());
  const INFO = `${ISSUER}/userinfo`;
  idp.metadata = { userinfo_endpoint: INFO };
  const user = { iss: ISSUER, email: 'a@a.test' };
  const info = { sub: 's1', email: 'A@a.test', email_verified: true };
  for (const [route, emailVerified] of [
    [() => info, true],
    [() => ({ ...info, email: 'b@a.test' }), false],
    [() => ({ ...info, sub: 's2' }), false],
    [reply(403, {}), false],
  ] as const) {
    idp.routes[INFO] = route;
    expect(await signIn('work', user)).toMatchObject({ email: user.email, emailVerified });
  }
  expect(await signIn('work', { iss: ISSUER })).toBe('auth_unavailable');
  idp.routes[INFO] = reply(503, {});
  expect(await signIn('work', user)).toBe('auth_unavailable');
  idp.routes[INFO] = () => info;
  expect(await signIn('work', { ...user, email_verified: false })).toMatchObject({
    emailVerified: false,
  });
});

test.each([
  ['shop-web', 'a_b.c~d/e=', 1],
  ['shop web', 'a+b%2F:c&d', 2],
])(
  'the client %s passes whether or not the provider decodes the Basic header',
  async (clientId, clientSecret, tries) => {
    const { idp, signIn } = await start(work({ clientId, clientSecret }));
    const user = { iss: ISSUER, aud: clientId, email: 'a@a.test' };
    const calls = () => idp.calls.splice(0).filter((url) => url.endsWith('/token')).length;
    const decoded = (part: string) => new URLSearchParams(`v=${part}`).get('v');
    idp.acceptsClient = (basic) =>
      basic.split(':').map(decoded).join('\n') === `${clientId}\n${clientSecret}`;
    expect([(await signIn('work', user)).subject, calls()]).toEqual(['s1', 1]);
    idp.acceptsClient = (basic) => basic === `${clientId}:${clientSecret}`;
    expect([(await signIn('work', user)).subject, calls()]).toEqual(['s1', tries]);
    idp.acceptsClient = () => false;
    expect([await signIn('work', user), calls()]).toEqual(['auth_unavailable', tries]);
  },
);

describe("GitHub's list of addresses", () => {
  const EMAILS = 'https://api.github.com/user/emails';
  const primary = [{ email: 'ann@a.test', primary: true, verified: true }];
  async function startGitHub() {
    const app = await start(github());
    app.idp.routes = {
      'https://github.com/login/oauth/access_token': () => ({
        access_token: 'gho_1',
        token_type: 'bearer',
      }),
      'https://api.github.com/user': () => ({ id: 7 }),
    };
    return app;
  }

  test('is read page by page, on its own host and within a bound', async () => {
    const { idp, signIn } = await startGitHub();
    const before = (next: string) =>
      reply(200, [{ email: 'old@a.test' }], {
        link: `<${EMAILS}?page=9>; rel="last", <${next}>; rel="next"`,
      });
    idp.routes[EMAILS] = before(`${EMAILS}?page=2`);
    idp.routes[`${EMAILS}?page=2`] = () => primary;
    expect(await signIn('github')).toMatchObject({ email: 'ann@a.test', emailVerified: true });
    for (const next of [EMAILS, 'https://api.github.com.example.test/emails']) {
      idp.routes[EMAILS] = before(next);
      expect(await signIn('github')).toBe('auth_unavailable');
    }
    expect(idp.calls.join()).not.toContain('example.test');
  });

  test.each([
    ['provider_unavailable', reply(403, {}, { 'x-ratelimit-remaining': '0' })],
    ['provider_unavailable', reply(403, {}, { 'retry-after': '60' })],
    ['provider_unavailable', reply(403, { message: 'A secondary rate limit was hit.' })],
    ['provider_unavailable', reply(429, {})],
    ['provider_unavailable', reply(200, {})],
    ['emails_not_permitted', reply(403, { message: 'Not accessible' })],
    ['emails_not_permitted', reply(404, {})],
  ])(
    'that cannot be read stops a sign-up with %s, and no linked user (%#)',
    async (reason, route) => {
      const app = await startGitHub();
      const logs = captureLogs();
      app.idp.routes[EMAILS] = route;
      expect(await app.signIn('github')).toBe('auth_unavailable');
      expect(await lastRefusal(app)).toMatchObject({ reason });
      expect(logs.join().includes('Email addresses')).toBe(reason === 'emails_not_permitted');
      expect(JSON.stringify([logs, await app.sink.events()])).not.toContain('gho_1');

      app.idp.admits = true;
      for (const next of [() => primary, route]) {
        app.idp.routes[EMAILS] = next;
        await app.signIn('github');
      }
      expect(
        (await app.sink.events()).filter(({ type }) => type === 'login.succeeded'),
      ).toHaveLength(2);
    },
  );
});

test.each([
  ['redirect_uri_mismatch', 'Register the callback URL'],
  ['invalid_scope', '"scopes"'],
  ['invalid_client', 'the secret'],
  ['unsupported_response_type', 'authorization code flow'],
  ['invalid_request', '"parameters"'],
  ['application_suspended', 'Enable the client'],
])("%s is the app's fault, and is logged once with its fix", async (error, fix) => {
  const app = await start(work());
  const logs = captureLogs();
  const said = { error, error_description: 'the-secret' };
  expect(await app.signIn('work', {}, said)).toBe('auth_unavailable');
  app.idp.routes[`${ISSUER}/token`] = reply(400, said);
  expect(await app.signIn('work')).toBe('auth_unavailable');
  expect(await lastRefusal(app)).toMatchObject({
    reason: 'provider_misconfigured',
    detail: expect.stringContaining(fix),
  });
  expect(logs).toEqual([expect.stringContaining(fix)]);
  expect(logs[0]).toContain('https://api.example.test/auth/social/work/callback');
  expect(logs[0]).not.toContain('the-secret');
});

test("Google's issuer without a scheme is the same identity, and is checked as strictly", async () => {
  const issuer = 'https://accounts.google.com';
  const { idp, signIn } = await start(google(), work({ issuer }));
  const user = { iss: 'accounts.google.com', email: 'ann@gmail.com' };
  for (const name of ['google', 'work']) expect(await signIn(name, user)).toMatchObject({ issuer });
  expect(idp.calls.filter((url) => url.endsWith('/token'))).toHaveLength(2);
  for (const change of [{ iss: 'http://accounts.google.com' }, { nonce: 'x' }, { aud: 'x' }])
    expect(await signIn('google', { ...user, ...change })).toBe('invalid_credentials');
  expect(await signIn('google', user, { iss: ISSUER })).toBe('invalid_credentials');
  idp.key = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
  expect(await signIn('google', user)).toBe('invalid_credentials');
  const other = await start(work());
  expect(await other.signIn('work', { ...user, iss: 'idp.example.test' })).toBe(
    'invalid_credentials',
  );
});

test('an ID token without a nonce passes only with the opt-out, which warns at start-up', async () => {
  const user = { iss: ISSUER, email: 'a@a.test', nonce: undefined };
  expect(await (await start(work())).signIn('work', user)).toBe('invalid_credentials');
  const logs = captureLogs();
  const { signIn } = await start(work({ unsafeSkipNonce: true }));
  expect(logs.join()).toContain('work has unsafeSkipNonce');
  expect(await signIn('work', user)).toMatchObject({ subject: 's1' });
  expect(await signIn('work', { ...user, nonce: 'another' })).toBe('invalid_credentials');
  const features = [social({ providers: [work({ unsafeSkipNonce: 'false' })] })];
  expect(() => configured(SETTINGS, { features })).toThrow('wrong "unsafeSkipNonce"');
});

test('prompt and login_hint reach each provider in its own terms, and weaken nothing', async () => {
  const strict = work({ parameters: { prompt: 'login' } });
  const app = await start(google(), github(), apple(), microsoft(), strict);
  const sent = async (target: string) =>
    Object.fromEntries((await newJar().go(`${app.url}/auth/social/${target}`)).searchParams);
  const query = 'prompt=login+select_account&login_hint=a%2Bb@a.test&scope=admin';
  expect(await sent(`google?${query}`)).toMatchObject({
    prompt: 'select_account',
    login_hint: 'a+b@a.test',
    scope: 'openid email profile',
  });
  expect(await sent(`github?${query}`)).toMatchObject({
    prompt: 'select_account',
    login: 'a+b@a.test',
  });
  expect(await sent(`apple?${query}`)).not.toHaveProperty('prompt');
  expect(await sent('microsoft?prompt=none')).toMatchObject({ prompt: 'none' });
  expect(await sent('microsoft?prompt=')).not.toHaveProperty('prompt');
  expect(await sent('work?prompt=none')).toMatchObject({ prompt: 'login' });
  expect(await sent('work?prompt=consent')).toMatchObject({ prompt: 'login consent' });
  for (const wrong of [
    'prompt=x',
    'prompt=none+login',
    'login_hint=a%0Ab',
    `login_hint=${'a'.repeat(1025)}`,
  ])
    expect(await sent(`work?${wrong}`)).toEqual({ social_error: 'invalid_request' });
  expect(await app.signIn('work', {}, { error: 'login_required' })).toBe('access_denied');
});

describe('a provider at fault', () => {
  const iss = 'https://idp.example.test';
  const DISCOVERY = `${iss}/.well-known/openid-configuration`;
  const user = { iss, email: 'a@a.test' };

  test('is an error on the return page, until it is back', async () => {
    const { idp, signIn, sink, clock } = await start(oidc({ name: 'work', issuer: iss }));
    expect(idp.calls).toEqual([]);
    const faults = [
      (response: any) => response.writeHead(500).end(),
      (response: any) => response.writeHead(302, { location: '/elsewhere' }).end(),
      (response: any) => response.destroy(),
      () => ({ padding: 'x'.repeat(256 * 1024) }),
    ];
    for (const url of [DISCOVERY, `${iss}/token`, `${iss}/keys`])
      for (const fault of faults) {
        idp.routes = { [url]: fault };
        expect(await signIn('work', user)).toBe('auth_unavailable');
      }
    expect(idp.calls).not.toContain('elsewhere');
    clock.advance('61m');
    idp.routes = { [DISCOVERY]: faults[0] };
    expect(await signIn('work', user)).toMatchObject({ subject: 's1' });
    expect(JSON.stringify(await sink.events())).not.toMatch(/the-secret|eyJ/);
  });

  test('cannot speak for another issuer, lead off HTTPS, or keep a user waiting', async () => {
    const { idp, signIn } = await start(oidc({ name: 'work', issuer: iss }));
    const document = { issuer: iss, authorization_endpoint: `${iss}/authorize` };
    for (const answer of [
      () => ({ ...document, issuer: 'https://other.example.test' }),
      (response: any) => response,
      () => ({ ...document, authorization_endpoint: 'http://idp.example.test/authorize' }),
    ]) {
      idp.routes = { [DISCOVERY]: answer };
      expect(await signIn('work', user)).toBe('auth_unavailable');
    }
  });
});

test('all that is missing or wrong is in one start-up message, without any secret', () => {
  const providers = [
    google({ hostedDomain: undefined }),
    github({ scope: 'x' } as any),
    apple(),
    microsoft({ tenant: undefined }),
    oidc({ name: 'my-idp', issuer: 'http://idp.example.test', parameters: { state: 'x' } }),
    oidc({ name: 'links' }),
    google(),
  ];
  const settings = { AUTH_SOCIAL_APPLE_PRIVATE_KEY: 'not-a-key', AUTH_SOCIAL_RETURN_URL: '//a' };
  let message = '';
  try {
    configured({ ...settings, AUTH_COOKIES: 'some' }, { features: [social({ providers })] });
  } catch (error: any) {
    message = error.message;
  }
  for (const part of [
    'AUTH_COOKIES',
    ...'BASE_URL RETURN_URL GOOGLE_CLIENT_ID GITHUB_CLIENT_SECRET APPLE_TEAM_ID APPLE_PRIVATE_KEY MY_IDP_CLIENT_ID'
      .split(' ')
      .map((name) => `AUTH_SOCIAL_${name}`),
    ...['hostedDomain', 'scope', 'tenant', 'issuer', 'parameters', 'links'].map((x) => `"${x}"`),
    'google twice',
  ])
    expect(message).toContain(part);
  expect(message).not.toContain('not-a-key');
  expect(() => configured(SETTINGS, { features: [social(undefined as any)] })).toThrow('providers');
});
