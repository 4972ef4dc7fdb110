import { beforeAll, expect, test } from '@jest/globals';
import { build } from 'esbuild';
import { createAuthClient } from 'nest-gatehouse-client';
import { AuthProvider, RequireAuth } from 'nest-gatehouse-client/react';
import type { Page } from 'playwright-core';
import { createElement as h } from 'react';
import { renderToString } from 'react-dom/server';
import { startApp } from '../support/app.js';
import { useChromium } from '../support/browser.js';
import { PASSWORD, serve, until } from '../support/tools.js';

const newContext = useChromium();
let script: string;
beforeAll(async () => {
  const { outputFiles } = await build({
    entryPoints: ['test/browser/react-app.tsx'],
    alias: { 'nest-gatehouse-client': './libs/client/src' },
    bundle: true,
    jsx: 'automatic',
    write: false,
  });
  script = outputFiles[0].text;
});

/** The page and the API are on two origins, as they are in development. */
async function start(adapter: string, mode: string, { stores = true } = {}) {
  const served = { html: '', initialUser: undefined as unknown };
  const url = await serve((request, response) => {
    if (request.url === '/app.js') return response.end(script);
    const globals = JSON.stringify({ apiUrl: api.url, stores, initialUser: served.initialUser });
    response
      .setHeader('content-type', 'text/html; charset=utf-8')
      .end(
        `<div id="root">${served.html}</div><script>Object.assign(window, ${globals})</script><script src="/app.js"></script>`,
      );
  });
  const api = await startApp(adapter, {
    settings: { AUTH_COOKIES: mode, AUTH_TRUSTED_ORIGINS: url },
    options: { routes: { register: true } },
    // Without cookies, Nest's default: any origin, and no credentials.
    before: (app) => app.enableCors(mode === 'off' ? {} : { origin: url, credentials: true }),
  });
  const context = await newContext();
  const errors: string[] = [];
  context.on('weberror', (error) => errors.push(error.error().message));
  async function open(path: string) {
    const page = await context.newPage();
    await page.goto(url + path);
    return page;
  }
  return { ...api, apiUrl: api.url, url, open, served, errors };
}

const enter = (page: Page, how: string, email = 'ann@example.com') =>
  page.evaluate(
    async ([how, ...fields]) => (await (window as any).auth[how](...fields)).id,
    [how, email, PASSWORD],
  );
const logOut = (page: Page) => page.evaluate(() => (window as any).auth.logout());
const rendered = (page: Page) => page.evaluate(() => (window as any).rendered);
const shows = (page: Page, text: string) => page.getByText(text, { exact: true }).waitFor();

test.each([
  ['express', 'off'],
  ['fastify', 'refresh'],
  ['express', 'all'],
])(
  'on %s with AUTH_COOKIES=%s, React Router routes are guarded in StrictMode',
  async (adapter, mode) => {
    const { url, open, clock, sink, errors } = await start(adapter, mode);
    const page = await open('/notes?tab=1#top');
    await shows(page, 'Please log in');
    expect([page.url(), await rendered(page)]).toEqual([
      `${url}/login?returnTo=%2Fnotes%3Ftab%3D1%23top`,
      [],
    ]);
    const ann = await enter(page, 'register');
    await shows(page, `Notes of ${ann}`);
    expect(page.url()).toBe(`${url}/notes?tab=1#top`);

    clock.advance('16m');
    await page.reload();
    await shows(page, `Notes of ${ann}`);
    expect(await sink.events('token.refreshed')).toHaveLength(1);

    const other = await open('/admin');
    await shows(other, 'Not for you');
    await shows(page, `Notes of ${await enter(other, 'register', 'bob@example.com')}`);
    await logOut(other);
    await shows(page, 'Please log in');
    expect([await rendered(other), errors]).toEqual([[], []]);
  },
);

test('without a router the guard loads the login page; a return address cannot leave the site', async () => {
  const { url, open } = await start('express', 'refresh');
  const page = await open('/plain');
  await page.waitForURL(`${url}/login?returnTo=%2Fplain`);
  await page.goto(`${url}/login?returnTo=//other.test`);
  await enter(page, 'register');
  await shows(page, 'Home');
});

test("the guard and a link lead to the API's pages, with the way back", async () => {
  const { url, apiUrl, open } = await start('express', 'refresh');
  const back = (path: string) => `?returnTo=${encodeURIComponent(url + path)}`;
  const page = await open('/link');
  const link = page.getByRole('link', { name: 'Join' });
  expect(await link.getAttribute('href')).toBe(`${apiUrl}/auth/ui/sign-up${back('/link')}`);
  await page.evaluate(() => history.replaceState(null, '', '/link?later'));
  await link.click();
  await page.waitForURL(`${apiUrl}/auth/ui/sign-up${back('/link?later')}`);
  await page.goto(`${url}/paged?a=1`, { waitUntil: 'commit' });
  await page.waitForURL(`${apiUrl}/auth/ui/sign-in${back('/paged?a=1')}`);
});

test('a page that was offline for a refresh stays in, and refreshes as soon as it is online', async () => {
  const { open, sink } = await start('fastify', 'refresh');
  const page = await open('/notes');
  const ann = await enter(page, 'register');
  await page.context().setOffline(true);
  // Enough failures that the next timed attempt is 15 seconds away or more.
  for (let round = 0; round < 6; round++)
    await expect(page.evaluate(() => (window as any).auth.refresh())).rejects.toThrow(
      'Failed to fetch',
    );
  await shows(page, `Notes of ${ann}`);
  await page.context().setOffline(false);
  await until(async () => (await sink.events('token.refreshed')).length > 0, 12_000);
});

test('tabs that each keep a session in memory log out together', async () => {
  const { open, tokens } = await start('express', 'off', { stores: false });
  const [first, second] = [await open('/notes'), await open('/notes')];
  const ann = await enter(first, 'register');
  await enter(second, 'login');
  await shows(second, `Notes of ${ann}`);
  await logOut(first);
  await shows(second, 'Please log in');
  await until(async () => (await tokens.listSessions(ann)).length === 0);
});

test('a server renders only what its user may see, without the client, and the page hydrates', async () => {
  const { open, served, errors, tokens } = await start('express', 'all');
  const ann = await enter(await open('/'), 'register');
  let calls = 0;
  const client = createAuthClient({
    baseUrl: 'https://api.test',
    fetch: async () => (calls++, new Response()),
  });
  const render = (initialUser: any) => {
    const guard = h(
      RequireAuth,
      { loading: h('p', null, 'Loading'), anonymous: h('p', null, 'Nobody') },
      h('p', null, `Notes of ${ann}`),
    );
    Object.assign(served, {
      initialUser,
      html: renderToString(h(AuthProvider, { client, initialUser }, guard)),
    });
    return served.html;
  };
  for (const [initialUser, text] of [
    [undefined, 'Loading'],
    [null, 'Nobody'],
    [{ id: ann, roles: [] }, `Notes of ${ann}`],
  ]) {
    expect(render(initialUser)).toBe(`<p>${text}</p>`);
    const page = await open('/');
    await page.waitForFunction(() => (window as any).rendered.length > 0);
  }
  await tokens.revokeUser(ann);
  await shows(await open('/'), 'Nobody');
  expect([calls, errors]).toEqual([0, []]);
  expect(() => renderToString(h(RequireAuth))).toThrow('need an AuthProvider');
});
