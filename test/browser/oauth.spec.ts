// oauth() and its pages, with clients that others wrote.
import { expect, test } from '@jest/globals';
import * as current from '@modelcontextprotocol/client';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';
import { All, Controller, Get, Req, Res } from '@nestjs/common';
import { AccountService, CurrentUser, Scopes } from 'nest-gatehouse';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { oauth, OAuthResource } from 'nest-gatehouse/oauth';
import { totp } from 'nest-gatehouse/totp';
import * as openid from 'openid-client';
import type { BrowserContext } from 'playwright-core';
import type { AppParts } from '../support/app.js';
import { useChromium } from '../support/browser.js';
import { ANN, DATA_KEYS, enrol } from '../support/factors.js';
import { startPagesAtPublicUrl } from '../support/pages.js';
import { startProgram } from '../support/processes.js';
import { later, PASSWORD, SECRET, serve, tempDir, until } from '../support/tools.js';
import { visit } from '../support/visitor.js';

const newContext = useChromium();

type Visitor = Awaited<ReturnType<typeof visit>>;

const CONSENT = 'Connect this app?';
const UNVERIFIED = 'This app is unverified.';
const LOCAL = 'Any program on this computer could be asking.';
const DOCUMENT = 'https://assistant.example.com/client.json';
const CURSOR = 'cursor://editor.example/callback';
const LOOPBACK = 'http://127.0.0.1/callback';
const SDKS = {
  sdk: { Client, StreamableHTTPClientTransport, UnauthorizedError, options: {} },
  client: { ...current, options: { versionNegotiation: { mode: 'auto' } } },
};

@Controller()
class Resources {
  @All('mcp')
  @OAuthResource('/mcp')
  @Scopes('notes:read')
  mcp(@CurrentUser('id') id: string, @Req() request: any, @Res() response: any) {
    const handler = createMcpHandler(() => {
      const server = new McpServer({ name: 'shop', version: '1.0.0' });
      server.registerTool('whoami', {}, () => ({ content: [{ type: 'text', text: id }] }));
      return server;
    });
    return toNodeHandler(handler)(request.raw ?? request, response.raw ?? response, request.body);
  }

  @Get('reports')
  @OAuthResource('/reports')
  @Scopes('reports:read')
  reports(@CurrentUser('id') id: string) {
    return { id };
  }
}

/** A program's own port, to which the browser brings the answer. */
async function callbackServer(context: BrowserContext) {
  const uri = `${await serve((_, response) => response.end('Back in the app'))}/callback`;
  /** Waits for the load, since a tab that is still navigating can be neither steered nor closed. */
  async function arrival() {
    const page = await until(() => context.pages().find((one) => one.url().startsWith(uri)));
    await page.waitForLoadState();
    return new URL(page.url());
  }
  return { uri, arrival };
}

async function start({ settings, before }: AppParts = {}, adapter?: string) {
  const document = {
    client_id: DOCUMENT,
    client_name: 'Assistant',
    redirect_uris: [LOOPBACK],
    token_endpoint_auth_method: 'none',
  };
  const feature = oauth({
    resources: [
      { path: '/mcp', scopes: { 'notes:read': 'Read your notes' } },
      {
        path: '/reports',
        scopes: { 'reports:read': 'Read your reports', 'reports:write': 'Change your reports' },
      },
    ],
    clients: [
      { id: 'assistant', name: 'Assistant', redirectUris: [LOOPBACK, CURSOR] },
      { id: 'diary', name: 'Diary', redirectUris: ['https://diary.example.com/callback'] },
    ],
    registration: true,
    clientDocuments: { unsafeFetch: async () => Response.json(document) },
  });
  const app = await startPagesAtPublicUrl(
    {},
    {
      controllers: [Resources],
      before,
      settings: { ...DATA_KEYS, ...settings },
      options: { features: [feature, totp({ issuer: 'Shop' }), mailLogin()] },
    },
    adapter,
  );
  const accounts = app.app.get(AccountService);
  const ann = await accounts.create({ email: ANN, password: PASSWORD, emailVerified: true });
  const context = await newContext();
  const callback = await callbackServer(context);
  const config = await openid.discovery(new URL(app.url), 'assistant', undefined, openid.None(), {
    algorithm: 'oauth2',
    execute: [openid.allowInsecureRequests],
  });
  const checks = {
    pkceCodeVerifier: openid.randomPKCECodeVerifier(),
    expectedState: openid.randomState(),
  };
  const request = {
    redirect_uri: callback.uri,
    resource: `${app.url}/reports`,
    scope: 'reports:read reports:write',
    state: checks.expectedState,
    code_challenge: await openid.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: 'S256',
  };
  const reports = (token: string) =>
    openid.fetchProtectedResource(config, token, new URL(request.resource), 'GET');
  return {
    ...app,
    ann,
    context,
    callback,
    config,
    reports,
    /** The address at which openid-client begins. */
    authorizeUrl: (more = {}) => openid.buildAuthorizationUrl(config, { ...request, ...more }).href,
    redeem: async (answer?: URL) =>
      openid.authorizationCodeGrant(config, answer ?? (await callback.arrival()), checks),
    whoHas: async (tokens: { access_token: string }) =>
      ((await (await reports(tokens.access_token)).json()) as any).id,
  };
}

/** An MCP client that keeps what the SDK hands it. */
function mcpClient(sdk: any, url: string, redirectUrl: string, identity: any = {}) {
  const kept: any = { client: identity.client };
  const authProvider = {
    redirectUrl,
    sdkLogger: { warn: () => undefined },
    clientMetadataUrl: identity.clientMetadataUrl,
    clientMetadata: {
      client_name: 'Assistant',
      redirect_uris: [redirectUrl],
      grant_types: ['authorization_code', 'refresh_token'],
      response_types: ['code'],
      token_endpoint_auth_method: 'none',
    },
    clientInformation: () => kept.client,
    saveClientInformation: (client: unknown) => void (kept.client = client),
    tokens: () => kept.tokens,
    saveTokens: (tokens: unknown) => void (kept.tokens = tokens),
    codeVerifier: () => kept.verifier,
    saveCodeVerifier: (verifier: string) => void (kept.verifier = verifier),
    discoveryState: () => kept.discovery,
    saveDiscoveryState: (state: unknown) => void (kept.discovery = state),
    invalidateCredentials: () => void delete kept.tokens,
    redirectToAuthorization: (address: URL) => void (kept.address = address.href),
  };
  const newTransport = () =>
    new sdk.StreamableHTTPClientTransport(new URL(`${url}/mcp`), { authProvider });
  async function connect(transport = newTransport()) {
    const client = new sdk.Client({ name: 'assistant', version: '1.0.0' }, sdk.options);
    later(() => client.close());
    await client.connect(transport);
    return async (name: string) =>
      (await client.callTool({ name, arguments: {} })).content.map(({ text }: any) => text);
  }
  const first = newTransport();
  return {
    kept,
    /** Is refused, and gives the address to which it sends its user. */
    async begin(): Promise<string> {
      await expect(connect(first)).rejects.toThrow(sdk.UnauthorizedError);
      return kept.address;
    },
    /** Gives the way to call a tool. */
    async finish({ searchParams }: URL) {
      await first.finishAuth(sdk === SDKS.sdk ? searchParams.get('code') : searchParams);
      return connect();
    },
  };
}

async function allow({ page, press }: Visitor) {
  await page.getByRole('button', { name: 'Allow', disabled: false }).waitFor();
  await press('Allow');
}

async function disconnect({ press, see }: Visitor) {
  await press('Disconnect Assistant');
  await press('Disconnect');
  await see('No connected apps yet');
}

async function textOfConsent({ page, heading }: Visitor) {
  await heading(CONSENT);
  return page.locator('main').innerText();
}

const IDENTITIES = {
  listed: { client: { client_id: 'assistant' } },
  registered: {},
  document: { clientMetadataUrl: DOCUMENT },
};

test.each([
  ['sdk', 'listed', 'fastify'],
  ['sdk', 'registered', 'express'],
  ['client', 'document', 'express'],
  ['client', 'registered', 'fastify'],
] as const)(
  '@modelcontextprotocol/%s, as a %s client on %s, connects, calls a tool, refreshes and is cut off',
  async (name, trust, adapter) => {
    const { url, ann, clock, context, callback } = await start({}, adapter);
    const { kept, begin, finish } = mcpClient(SDKS[name], url, callback.uri, IDENTITIES[trust]);
    const visitor = await visit(context, await begin());
    await visitor.signIn(ANN);
    const text = await textOfConsent(visitor);
    for (const part of ['Assistant', ANN, '127.0.0.1', LOCAL, 'Read your notes', `${url}/mcp`])
      expect(text).toContain(part);
    expect(text.includes(UNVERIFIED)).toBe(trust !== 'listed');
    expect(text.includes('Published by assistant.example.com')).toBe(trust === 'document');
    await allow(visitor);
    const call = await finish(await callback.arrival());
    expect(await call('whoami')).toEqual([ann.id]);

    const { access_token, refresh_token, expires_in } = kept.tokens;
    clock.advance(expires_in + 120);
    expect(await call('whoami')).toEqual([ann.id]);
    expect(kept.tokens.access_token).not.toBe(access_token);
    expect(kept.tokens.refresh_token).not.toBe(refresh_token);

    await visitor.page.goto(`${url}/auth/ui/account`);
    await disconnect(visitor);
    await expect(call('whoami')).rejects.toThrow(SDKS[name].UnauthorizedError);
  },
);

test("openid-client gets the ticked scopes under Nest's security headers, refreshes and is cut off", async () => {
  const app = await start({ before: (app) => app.useSecurityHeaders() });
  const { url, ann, clock, config, whoHas } = app;
  const visitor = await visit(app.context, app.authorizeUrl());
  const { page, press, see } = visitor;
  await visitor.signIn(ANN);
  expect(await textOfConsent(visitor)).toMatch(/Up to \d+ days/);
  expect(await page.locator(':focus').innerText()).toBe(CONSENT);
  await press('Read your reports', 'checkbox');
  await press('Change your reports', 'checkbox');
  await allow(visitor);
  await see('Tick at least one box');
  await press('Read your reports', 'checkbox');
  await allow(visitor);
  const first = await app.redeem();
  expect([first.scope, await whoHas(first)]).toEqual(['reports:read', ann.id]);

  clock.advance(first.expires_in! + 120);
  await expect(whoHas(first)).rejects.toMatchObject({ status: 401 });
  const second = await openid.refreshTokenGrant(config, first.refresh_token!);
  expect(await whoHas(second)).toBe(ann.id);

  await page.goto(`${url}/auth/ui/account`);
  await see('Read your reports');
  await visitor.inspect('connected-apps');
  await disconnect(visitor);
  await expect(whoHas(second)).rejects.toMatchObject({ status: 401 });
  await expect(openid.refreshTokenGrant(config, second.refresh_token!)).rejects.toMatchObject({
    error: 'invalid_grant',
  });
});

test('the flow resumes at consent after TOTP, and an old sign-in steps up', async () => {
  const app = await start({ settings: { AUTH_COOKIES: 'refresh' } });
  const { body } = await app.post('/auth/login', { email: ANN, password: PASSWORD }).expect(200);
  const factor = await enrol(app, body.access_token);
  const visitor = await visit(app.context, app.authorizeUrl());
  await visitor.signIn(ANN);
  await visitor.heading('Two-step verification');
  await visitor.type('Code', factor.next());
  await allow(visitor);
  expect(await app.whoHas(await app.redeem())).toBe(app.ann.id);

  app.clock.advance('2d');
  await visitor.page.goto(app.authorizeUrl());
  await allow(visitor);
  await visitor.heading('Two-step verification');
  await visitor.type('Code', factor.next());
  expect(await app.whoHas(await app.redeem())).toBe(app.ann.id);
});

test('the flow resumes at consent in the tab of a mail link, and after a switch to a new account', async () => {
  const app = await start();
  const first = await visit(app.context, app.authorizeUrl());
  await first.type('Email address', ANN, false);
  await first.press('Email me a code');
  await first.heading('Check your email');
  await first.page.close();
  const { token } = await app.message('login');
  const visitor = await visit(app.context, `${app.url}/auth/ui/mail-login#token=${token}`);
  await visitor.press('Sign in');
  expect(await textOfConsent(visitor)).toContain(ANN);

  await visitor.press('Use another account');
  await visitor.press('Sign up', 'link');
  await visitor.signUp('bob@example.com');
  expect(await textOfConsent(visitor)).toContain('bob@example.com');
  await allow(visitor);
  const { userId } = await app.message('email-verification');
  expect(await app.whoHas(await app.redeem())).toBe(userId);
});

test('an answer reaches a cursor:// address, and the tab says that it can be closed', async () => {
  const app = await start();
  const visitor = await visit(app.context, app.authorizeUrl({ redirect_uri: CURSOR }));
  await visitor.signIn(ANN);
  expect(await textOfConsent(visitor)).toContain('cursor://');
  const devtools = await app.context.newCDPSession(visitor.page);
  await devtools.send('Page.enable');
  const opened = new Promise<string>((resolve) =>
    devtools.once('Page.frameRequestedNavigation', ({ url }) => resolve(url)),
  );
  await allow(visitor);
  const address = await opened;
  expect(address.split('?')[0]).toBe(CURSOR);
  expect(await app.whoHas(await app.redeem(new URL(address)))).toBe(app.ann.id);
  await visitor.see('you can close this tab');
  const again = visitor.page.getByRole('link', { name: 'Open the app' });
  expect(await again.getAttribute('href')).toBe(address);
  await visitor.inspect('consent-answered');
});

test("a stranger's name is only text; Deny tells the app; a request that is over says so", async () => {
  const app = await start();
  const name = `<img src=x onerror=alert(1)>${'W'.repeat(30)}`;
  const metadata = {
    client_name: name,
    redirect_uris: [app.callback.uri],
    token_endpoint_auth_method: 'none',
  };
  const { client_id } = (await app.post('/auth/oauth/register', metadata).expect(201)).body;
  const visitor = await visit(app.context, app.authorizeUrl({ client_id }));
  const { page, press, heading } = visitor;
  await visitor.signIn(ANN);
  expect(await textOfConsent(visitor)).toContain(name);
  await visitor.inspect('consent', { dark: true });
  const address = page.url();
  await press('Deny');
  await expect(app.redeem()).rejects.toMatchObject({ error: 'access_denied' });
  await page.goto(address);
  await heading('This request no longer works');

  const afar = { redirect_uri: 'https://stranger.example.com/back' };
  const far = await app.post('/auth/oauth/register', { redirect_uris: [afar.redirect_uri] });
  await page.goto(app.authorizeUrl({ ...afar, client_id: far.body.client_id }));
  await press('Deny');
  const link = page.getByRole('link', { name: 'Open the app' });
  expect(await link.getAttribute('href')).toContain('error=access_denied');
  expect(page.url()).toContain('/ui/consent');

  const diary = { client_id: 'diary', redirect_uri: 'https://diary.example.com/callback' };
  await page.goto(app.authorizeUrl(diary));
  const text = await textOfConsent(visitor);
  expect(text).toContain('diary.example.com');
  expect(text).not.toContain(LOCAL);
  app.clock.advance('2h');
  await press('Deny');
  await heading('This request no longer works');
});

test('Allow ignores the click that brings the page to the front, and is absent with nothing to grant', async () => {
  const app = await start();
  const visitor = await visit(app.context, app.authorizeUrl());
  const { page } = visitor;
  await visitor.signIn(ANN);
  const answers: unknown[] = [];
  page.on('request', (call) => {
    if (call.method() === 'POST' && call.url().includes('/consent/'))
      answers.push(call.postDataJSON());
  });
  const button = page.getByRole('button', { name: 'Allow' });
  await button.click({ trial: true });
  await button.evaluate((node: HTMLElement) => {
    dispatchEvent(new Event('focus'));
    node.click();
  });

  await page.route('**/oauth/consent/*', async (route) => {
    if (route.request().method() !== 'GET') return route.continue();
    const headers = await route.request().allHeaders();
    const request = await (await route.fetch({ headers })).json();
    await route.fulfill({ json: { ...request, scopes: [] } });
  });
  await page.reload();
  await visitor.see('Your account cannot give the access');
  expect(await button.count()).toBe(0);
  await visitor.press('Deny');
  await app.callback.arrival();
  expect(answers).toEqual([{ allow: false }]);
});

test("the reference app's tool lists the notes of the user who connected it", async () => {
  const env = { PORT: '0', JWT_SECRET: SECRET, AUTH_COOKIES: 'refresh' };
  const { url, output } = await startProgram('dist/app/main.js', env, { cwd: tempDir() });
  async function post(path: string, body: object, token?: string): Promise<any> {
    const headers = {
      'content-type': 'application/json',
      ...(token && { authorization: `Bearer ${token}` }),
    };
    const response = await fetch(url + path, {
      method: 'POST',
      headers,
      body: JSON.stringify(body),
    });
    expect(response.ok).toBe(true);
    return response.status === 204 ? undefined : response.json();
  }
  for (const email of [ANN, 'bob@example.com']) {
    const { access_token } = await post('/auth/register', { email, password: PASSWORD });
    await post('/notes', { text: `A note of ${email}` }, access_token);
    if (email !== ANN) continue;
    // The app lets only a verified address connect anything.
    const [, token] = await until(() => /verify-email#token=(\S+)\s/.exec(output()));
    await post('/auth/email/verify', { token }, access_token);
  }
  const [, site] = await until(() => /(http:\S+)\/mcp/.exec(output()));
  const context = await newContext();
  const callback = await callbackServer(context);
  const { begin, finish } = mcpClient(SDKS.client, site, callback.uri);
  const visitor = await visit(context, await begin());
  await visitor.signIn(ANN);
  await allow(visitor);
  const call = await finish(await callback.arrival());
  expect(await call('list_notes')).toEqual([`A note of ${ANN}`]);
});
