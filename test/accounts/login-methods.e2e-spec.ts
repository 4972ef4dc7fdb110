import { readdirSync, readFileSync } from 'node:fs';
import { FEATURES } from '../../scripts/features.mjs';
import { expect, test } from '@jest/globals';
import { Body, Controller, Post, Req, Res } from '@nestjs/common';
import { AccountService, HttpSessionService, Public } from 'nest-gatehouse';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { organizations } from 'nest-gatehouse/organizations';
import { passkeys } from 'nest-gatehouse/passkeys';
import { oidc, social } from 'nest-gatehouse/social';
import {
  MemoryStore,
  startTestProvider,
  TestAuthenticator,
  totpCode,
} from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import { startApp } from '../support/app.js';
import { DATA_KEYS, enrol, mailbox } from '../support/factors.js';
import { later, PASSWORD } from '../support/tools.js';

const ORIGIN = 'http://localhost:3000';
const NEW_PASSWORD = 'another walk, up the hill';

@Controller()
class OwnLogin {
  constructor(private readonly sessions: HttpSessionService) {}
  @Post('own-login') @Public() login(
    @Req() request: any,
    @Res({ passthrough: true }) response: any,
    @Body('id') id: string,
  ) {
    return this.sessions.signIn(request, response, id);
  }
  @Post('own-start') @Public() start(
    @Req() request: any,
    @Res({ passthrough: true }) response: any,
    @Body('id') id: string,
  ) {
    return this.sessions.start(request, response, { id });
  }
}

async function start(requireVerifiedEmail: boolean) {
  const [store, mail, provider] = [new MemoryStore(), mailbox(), await startTestProvider()];
  later(() => provider.close());
  const { issuer, clientId, clientSecret } = provider;
  const unlimited =
    'loginPerAddress signUpPerAddress mailPerAddress redeemPerAddress signInPerAddress invitationPerAddress';
  const app: Awaited<ReturnType<typeof startApp>> = await startApp('fastify', {
    controllers: [OwnLogin],
    settings: DATA_KEYS,
    options: {
      store,
      routes: { register: true },
      secondFactor: { strict: true },
      features: [
        totp({ issuer: 'Shop' }),
        mailLogin(),
        organizations(),
        passkeys({ rpId: 'localhost', origins: [ORIGIN] }),
        social({
          providers: [oidc({ name: 'test', issuer, clientId, clientSecret })],
          baseUrl: () => app.url,
          returnUrl: ORIGIN,
        }),
      ],
      accounts: {
        deliver: mail.deliver,
        requireVerifiedEmail,
        // A real hash would cost more than all the rest.
        verifyHash: (password, hash) => (hash === 'cheap' ? password === PASSWORD : undefined),
        upgradeHashes: false,
      },
      throttle: Object.fromEntries(unlimited.split(' ').map((name) => [name, { limit: Infinity }])),
    },
  });
  const hooks: { beforeSession?: (userId: string) => Promise<unknown> } = {};
  for (const name of ['createSession', 'rotateSession'] as const) {
    const write = store[name].bind(store) as (...args: any[]) => Promise<any>;
    store[name] = async (...args: any[]) => {
      await hooks.beforeSession?.(args.at(-1).userId);
      return write(...args);
    };
  }
  const ok = async (path: string, body?: object, token?: string) => {
    const response = await app.post(`/auth/${path}`, body ?? {}, token);
    expect([path, response.body.errorCode, response.ok]).toEqual([path, undefined, true]);
    return response.body;
  };
  return { ...app, store, mail, provider, hooks, ok, accounts: app.app.get(AccountService) };
}

type App = Awaited<ReturnType<typeof start>>;
/** `token` is of a session that may change the user's credentials. */
type User = { id: string; email: string; token: string };
type Request<Args extends unknown[] = []> = (
  ...args: Args
) => PromiseLike<{ status: number; body: any }>;

async function addPasskey({ ok }: App, user: User) {
  const device = new TestAuthenticator(ORIGIN);
  const credential = device.create(await ok('passkeys/register/options', {}, user.token));
  user.token = (await ok('passkeys/register', { credential }, user.token)).access_token;
  return device;
}

async function link({ ok, provider, url }: App, { id, email, token }: User) {
  const identity = { sub: id, email };
  const started = await ok('social/test/link', {}, token);
  await ok('social/links', await provider.prove(started.url, identity, url), token);
  return identity;
}

interface Way {
  /** Its calls of the gate, one entry for each, by file. */
  calls: string[];
  /** Gets the proof while the account is in order. What it returns presents that proof. */
  begin(app: App, user: User): Promise<Request> | Request;
  provesAddress?: boolean;
  isTwoFactors?: boolean;
  /** It is for those without an account, or with a second factor. */
  only?: 'strangers' | 'enrolled';
  /** A user without a second factor gets a session on the app's word alone. */
  gatesOnlyEnrolled?: boolean;
}

const WAYS: Record<string, Way> = {
  password: {
    calls: ['accounts/password-login.ts'],
    begin:
      ({ post }, { email }) =>
      () =>
        post('/auth/login', { email, password: PASSWORD }),
  },
  'sign-up by invitation': {
    calls: ['features/organizations/acceptance.ts'],
    only: 'strangers',
    async begin({ accounts, ok, mail, post }, { email }) {
      const host = await accounts.create({ email: `host.${email}`, emailVerified: true });
      const { accessToken } = await accounts.signIn(host.id);
      const { id } = await ok('organizations', { name: 'Acme' }, accessToken);
      await ok(`organizations/${id}/invitations`, { email, role: 'member' }, accessToken);
      const { token } = await mail.next('invitation');
      return () => post('/auth/organizations/invitations/sign-up', { token, password: PASSWORD });
    },
  },
  'sign-up': {
    calls: [],
    only: 'strangers',
    begin:
      ({ post }, { email }) =>
      () =>
        post('/auth/register', { email, password: PASSWORD }),
  },
  'reset, then login': {
    calls: [],
    provesAddress: true,
    async begin({ ok, post, mail }, { email }) {
      await ok('password/forgot', { email });
      const { token } = await mail.next('password-reset');
      return async () => {
        const reset = await post('/auth/password/reset', { token, password: NEW_PASSWORD });
        return reset.status === 204
          ? post('/auth/login', { email, password: NEW_PASSWORD })
          : reset;
      };
    },
  },
  "the app's own login": {
    calls: ['accounts/account.service.ts'],
    begin:
      ({ post }, { id }) =>
      () =>
        post('/own-login', { id }),
  },
  'TokenService.issue, with strict': {
    calls: ['accounts/login/app-logins.ts'],
    gatesOnlyEnrolled: true,
    begin:
      ({ post }, { id }) =>
      () =>
        post('/own-start', { id }),
  },
  'mail link': {
    calls: ['features/mail-login/mail-login.service.ts'],
    provesAddress: true,
    async begin({ ok, post, mail }, { email }) {
      await ok('mail/start', { email });
      const { token } = await mail.next();
      return () => post('/auth/mail/verify', { token });
    },
  },
  'mail code': {
    calls: [],
    provesAddress: true,
    async begin({ ok, post, mail }, { email }) {
      await ok('mail/start', { email });
      const { code } = await mail.next();
      return () => post('/auth/mail/verify', { email, code });
    },
  },
  social: {
    calls: ['features/social/social.service.ts'],
    async begin(app, user) {
      const proof = await app.provider.prove(`${app.url}/auth/social/test`, await link(app, user));
      return () => app.post('/auth/social/login', proof);
    },
  },
  passkey: {
    calls: ['features/passkeys/passkey-login.ts'],
    isTwoFactors: true,
    async begin(app, user) {
      const credential = (await addPasskey(app, user)).get(await app.ok('passkeys/login/options'));
      return () => app.post('/auth/passkeys/login', { credential });
    },
  },
  'step-up by password': {
    calls: [],
    begin:
      ({ post }, { token }) =>
      () =>
        post('/auth/step-up', { password: PASSWORD }, token),
  },
  'step-up by the factor alone': {
    calls: ['accounts/step-up.ts'],
    only: 'enrolled',
    begin:
      ({ post }, { token }) =>
      () =>
        post('/auth/step-up', {}, token),
  },
  'step-up by mail': {
    calls: ['features/mail-login/mail-login.service.ts'],
    async begin({ ok, post, mail }, { token }) {
      await ok('mail/step-up/start', {}, token);
      const { code } = await mail.next();
      return () => post('/auth/mail/step-up', { code }, token);
    },
  },
  'step-up by social': {
    calls: [],
    async begin(app, user) {
      const identity = await link(app, user);
      const { url } = await app.ok('social/test/step-up', {}, user.token);
      const proof = await app.provider.prove(url, identity, app.url);
      return () => app.post('/auth/social/step-up', proof, user.token);
    },
  },
};

interface Factor {
  calls: string[];
  /** Gives the way to answer a challenge, if the user is to get one. */
  enrol(app: App, user: User): Promise<Request<[challenge: string]> | void>;
}

const TOTP_SERVICE = 'features/totp/totp.service.ts';

const FACTORS: Record<string, Factor> = {
  'no factor': { calls: [], enrol: async () => undefined },
  'an unconfirmed app': {
    calls: [],
    enrol: async ({ ok }, { token }) => void (await ok('totp/setup', {}, token)),
  },
  'an app': {
    calls: [TOTP_SERVICE, TOTP_SERVICE],
    async enrol(app, user) {
      const { token, secret } = await enrol(app, user.token);
      user.token = token;
      const code = totpCode(secret, { now: () => app.clock.now() + 30_000 });
      return (challenge) => app.post('/auth/totp/verify', { challenge, code });
    },
  },
  'a recovery code': {
    calls: [],
    async enrol(app, user) {
      const { token, recovery } = await enrol(app, user.token);
      user.token = token;
      return (challenge) => app.post('/auth/totp/verify', { challenge, code: recovery[0] });
    },
  },
  "a passkey's recovery code": {
    calls: ['accounts/login/recovery-codes.ts'],
    async enrol(app, user) {
      await addPasskey(app, user);
      const [code] = (await app.ok('recovery-codes', {}, user.token)).recovery_codes;
      return (challenge) => app.post('/auth/recovery-codes/verify', { challenge, code });
    },
  },
  'a passkey': {
    calls: ['features/passkeys/passkeys.ts', 'features/passkeys/passkey-login.ts'],
    async enrol(app, user) {
      const device = await addPasskey(app, user);
      return async (challenge) => {
        const options = await app.post('/auth/passkeys/verify/options', { challenge });
        if (!options.ok) return options;
        return app.post('/auth/passkeys/verify', {
          challenge,
          credential: device.get(options.body),
        });
      };
    },
  },
};

/** Features that start no session from a proof of their own. */
const NO_WAY_IN = ['admin', 'api-keys', 'mail', 'oauth', 'pages'];

/** Made in the table alone, as an app's own code would: no session or record is ended to help the gate. */
const CHANGES = {
  disabled: ({ store }: App, id: string) => store.updateAccount(id, { disabled: true }),
  deleted: ({ store }: App, id: string) => store.deleteAccount(id),
  unverified: ({ store }: App, id: string) => store.updateAccount(id, { emailVerified: false }),
};

interface State {
  change?: keyof typeof CHANGES;
  when?: 'before' | 'during the challenge' | 'as the session is written';
  mustVerify?: boolean;
}

const STATES: State[] = [
  {},
  { change: 'unverified', when: 'before' },
  { change: 'unverified', when: 'before', mustVerify: true },
  ...(['disabled', 'deleted'] as const).flatMap((change) =>
    (['before', 'during the challenge', 'as the session is written'] as const).map((when) => ({
      change,
      when,
    })),
  ),
];

function expected(way: Way, hasFactor: boolean, { change, when, mustVerify }: State): string {
  if (way.only === 'strangers')
    return change === 'deleted' && when === 'before' ? 'in, as a new user' : 'refused';
  if (way.only === 'enrolled' && !hasFactor) return 'refused';
  // Whoever made the unverified account may be a stranger, so their factor is void.
  if (change === 'unverified' && way.provesAddress) return 'in';
  const isBarred = change === 'unverified' ? mustVerify : change !== undefined;
  if (isBarred && when === 'before') return 'refused';
  if (hasFactor && !way.isTwoFactors) return isBarred ? 'challenged, refused' : 'challenged, in';
  return isBarred && when !== 'during the challenge' ? 'refused' : 'in';
}

let users = 0;

async function attempt(app: App, way: Way, factor: Factor, { change, when }: State) {
  const { accounts, tokens, hooks, get } = app;
  const email = `user${++users}@example.com`;
  const { id } = await accounts.create({ email, passwordHash: 'cheap', emailVerified: true });
  const user = { id, email, token: (await accounts.signIn(id)).accessToken };
  const answerChallenge = await factor.enrol(app, user);
  const present = await way.begin(app, user);
  const reach = async (moment: State['when']) => when === moment && CHANGES[change!](app, id);
  const sessions = async () => (await tokens.listSessions(id)).map((session) => session.id);
  const known = await sessions();
  const expectNothingGiven = async ({ body }: { body: any }) => {
    expect([body.access_token, body.refresh_token]).toEqual([undefined, undefined]);
    expect(known).toEqual(expect.arrayContaining(await sessions()));
  };

  const steps = [];
  await reach('before');
  hooks.beforeSession = () => reach('as the session is written');
  let response = await present();
  if (response.body.errorCode === 'second_factor_required') {
    steps.push('challenged');
    await expectNothingGiven(response);
    await reach('during the challenge');
    if (answerChallenge) response = await answerChallenge(response.body.challenge);
  }
  hooks.beforeSession = undefined;
  const { status, body } = response;
  if ([400, 401, 403, 409].includes(status)) {
    steps.push('refused');
    await expectNothingGiven(response);
  } else {
    const me = (await get('/auth/me', body.access_token)).body;
    const hadTwoFactors = steps.length > 0 || Boolean(way.isTwoFactors);
    steps.push(me.id === id ? 'in' : me.id ? 'in, as a new user' : `broken: ${status}`);
    if (me.id && me.claims.amr.includes('mfa') !== hadTwoFactors) steps.push('with a false amr');
  }
  return { seen: steps.join(', '), hasFactor: Boolean(answerChallenge) };
}

test.each(Object.entries(WAYS))('%s, with every factor and state', async (_, way) => {
  const [usual, strict] = [await start(false), await start(true)];
  const [seen, wanted]: Record<string, string>[] = [{}, {}];
  for (const [name, factor] of Object.entries(FACTORS))
    for (const state of STATES) {
      if (way.gatesOnlyEnrolled && /^(no factor|an unconfirmed)/.test(name)) continue;
      const cell = `${name}: ${JSON.stringify(state)}`;
      const result = await attempt(state.mustVerify ? strict : usual, way, factor, state);
      seen[cell] = result.seen;
      wanted[cell] = expected(way, result.hasFactor, state);
    }
  expect(seen).toEqual(wanted);
});

test('a new account is read again like any other, and waits for verification where it must', async () => {
  const [usual, strict] = [await start(false), await start(true)];
  const register = ({ post }: App) =>
    post('/auth/register', { email: `new${++users}@example.com`, password: PASSWORD });
  expect(Object.keys((await register(strict).expect(201)).body)).toEqual(['user']);
  for (const change of [CHANGES.disabled, CHANGES.deleted]) {
    usual.hooks.beforeSession = (id) => change(usual, id);
    await register(usual).expect(401);
  }
});

const SOURCE = 'libs/auth/src';
const declared = [...Object.values(WAYS), ...Object.values(FACTORS)].flatMap(({ calls }) => calls);

/** A file's name, once for each time that it matches. */
const filesWith = (pattern: RegExp) =>
  (readdirSync(SOURCE, { recursive: true }) as string[])
    .map((file) => file.replaceAll('\\', '/'))
    .filter((file) => /(?<!\.spec)\.ts$/.test(file) && !file.startsWith('testing/'))
    .flatMap((file) =>
      (readFileSync(`${SOURCE}/${file}`, 'utf8').match(pattern) ?? []).map(() => file),
    )
    .sort();

test('every feature and every call of the gate has a row', () => {
  const withRows = declared.flatMap((file) => /^features\/([^/]+)/.exec(file)?.[1] ?? []);
  expect(FEATURES.toSorted()).toEqual([...new Set([...withRows, ...NO_WAY_IN])].sort());
  const callers = filesWith(/(gate|logins)\s*\.(admit|admitIfUp|complete|askForFactor)\b/gi);
  expect(callers.filter((file) => file !== 'module/features/feature-kit.ts')).toEqual(
    declared.toSorted(),
  );
});

test('nothing new starts a session or signs a token without the gate', () => {
  const goesRound =
    /\b(sessionTokens\s*\.\w+|tokens\s*\.(issue\(grant|mint)|sessions\s*\.(start|save)|signer\s*\.accessToken|drafts\s*\.make|logins\s*\.impersonate)\b/g;
  expect([...new Set(filesWith(goesRound))]).toEqual([
    'accounts/login/app-logins.ts',
    'accounts/login/gate.ts',
    'accounts/login/impersonations.ts',
    'cli/mint.command.ts',
    'features/admin/impersonation.ts',
    // Only for a login that is still live, and never with a login's tokens.
    'sessions/delegations.ts',
    'sessions/refresh.ts',
    'sessions/service-tokens.ts',
    'sessions/session-tokens.ts',
    'sessions/token-drafts.ts',
    'transports/http/http-session.service.ts',
  ]);
});
