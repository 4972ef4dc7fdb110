import { describe, expect, test } from '@jest/globals';
import { gate, times, until } from '../../support/tools.js';
import { CALLBACK, CLIENT_SECRET, ISSUER, startServer, told } from './world.js';

const ID = 'https://editor.example/client.json';
const DOCUMENT = { client_id: ID, client_name: 'Editor <b>', redirect_uris: [CALLBACK] };

async function withDocuments(more = {}) {
  const web = { asked: [] as string[], answer: (): any => Response.json(DOCUMENT) };
  const unsafeFetch = async (url: unknown) => (web.asked.push(String(url)), web.answer());
  return {
    ...(await startServer({ feature: { clientDocuments: { unsafeFetch, ...more } } })),
    web,
  };
}

describe('a client whose id is the URL of a document', () => {
  test('connects, is shown with its host, and is fetched once in ten minutes', async () => {
    const app = await withDocuments();
    const client = { client_id: ID };
    expect((await app.get(await app.ask(client), app.ann.token)).body.client).toEqual({
      ...{ id: ID, name: 'Editor <b>' },
      ...{ trust: 'document', host: 'editor.example' },
    });
    const { body } = await app.redeem(await app.code(app.ann, client), client).expect(200);
    await app.refresh(body.refresh_token).expect(400);
    await app.refresh(body.refresh_token, client).expect(200);
    expect(app.web.asked).toEqual([ID]);

    app.web.answer = () => Response.json({ ...DOCUMENT, redirect_uris: [`${CALLBACK}2`] });
    app.clock.advance('10m');
    await app.authorize(client).expect(400);
  });

  test('is refused when the document is not as it must be, and the cause is not told', async () => {
    const app = await withDocuments();
    const changed = (more: object) => () => Response.json({ ...DOCUMENT, ...more });
    for (const answer of [
      changed({ client_id: 'https://other.example/client.json' }),
      changed({ redirect_uris: [CALLBACK, 'javascript:alert(1)'] }),
      changed({ client_name: 'Two\nlines' }),
      changed({ client_secret: 'shared' }),
      changed({ token_endpoint_auth_method: 'private_key_jwt' }),
      changed({ padding: 'x'.repeat(17_000) }),
      () => Response.json([DOCUMENT]),
      () => new Response('<html>'),
      () => Response.json(DOCUMENT, { status: 302, headers: { location: ID } }),
      () => Promise.reject(new Error('connect ECONNREFUSED')),
    ]) {
      app.web.answer = answer;
      const { status, text } = await app.authorize({ client_id: ID });
      expect([status, text]).toEqual([
        400,
        "This app cannot be connected. The client's metadata document could not be used. (invalid_client)",
      ]);
    }
    expect(app.web.asked).toHaveLength(10);
  });

  test('is not fetched unless its id is a plain https URL of an allowed host', async () => {
    const [open, limited] = [
      await withDocuments(),
      await withDocuments({ hosts: ['Good.example'] }),
    ];
    for (const client_id of [
      'http://editor.example/client.json',
      'https://editor.example',
      'https://editor.example:8443/client.json',
      'https://user@editor.example/client.json',
      'https://editor.example/a/../client.json',
      'https://editor.example/client.json#part',
      'https://intranet/client.json',
      'https://192.0.2.1/client.json',
      'https://3221225985/client.json',
      'https://[2001:db8::1]/client.json',
    ])
      await open.authorize({ client_id }).expect(400);
    await limited.authorize({ client_id: ID }).expect(400);
    await limited.authorize({ client_id: 'https://good.example/c' });
    expect([open.web.asked, limited.web.asked]).toEqual([[], ['https://good.example/c']]);
    const closed = await startServer({ feature: { clientDocuments: false } });
    await closed.redeem('code', { client_id: ID }).expect(401);
  });

  test('gets no redirect for an error, which would lead to any site (RFC 9700 4.11.2)', async () => {
    const app = await withDocuments();
    const { headers } = await app.authorize({ client_id: ID, scope: 'unknown' }).expect(400);
    expect(headers.location).toBeUndefined();
  });

  test('is vouched for only where its host is listed', async () => {
    const answers = [];
    for (const more of [{}, { hosts: ['editor.example'] }]) {
      const app = await withDocuments(more);
      answers.push(
        (await app.get(await app.ask({ client_id: ID }), app.ann.token)).body.isVerified,
      );
    }
    expect(answers).toEqual([false, true]);
  });

  test('does not inherit the grants of a listed client that had this id', async () => {
    const listed = { client_id: ID, client_secret: CLIENT_SECRET };
    const clients = [{ id: ID, name: 'Editor', redirectUris: [CALLBACK], secret: CLIENT_SECRET }];
    const app = await startServer({ feature: { clients } });
    const { body } = await app
      .redeem(await app.code(app.ann, { client_id: ID }), listed)
      .expect(200);
    const code = await app.code(app.ann, { client_id: ID });
    const next = await startServer({ options: { store: app.store, clock: app.clock } });
    await next.refresh(body.refresh_token, { client_id: ID }).expect(400);
    await next.redeem(code, { client_id: ID }).expect(400);
  });

  test('waits with at most 20 others, and keeps no listed client out', async () => {
    const [app, slow] = [await withDocuments(), gate()];
    app.web.answer = () => slow.opened.then(() => new Response(''));
    const waiting = times(20, (n) => app.authorize({ client_id: `${ID}?${n}` }));
    await until(() => app.web.asked.length === 20);
    await app.authorize({ client_id: ID }).expect(503);
    await app.authorize().expect(303);
    slow.open();
    await waiting;
  });
});

describe('registration (ASVS 10.4.7)', () => {
  const metadata = { client_name: 'Editor', redirect_uris: [CALLBACK] };

  test('is off unless turned on, and then stores nothing', async () => {
    const [off, app] = [
      await startServer(),
      await startServer({ feature: { registration: true } }),
    ];
    await off.post('/auth/oauth/register', metadata).expect(404);
    const server = await app.get('/.well-known/oauth-authorization-server');
    expect(server.body.registration_endpoint).toBe(`${ISSUER}/auth/oauth/register`);

    const calls: string[] = [];
    app.faults.before = (name) => void calls.push(name);
    const register = async () =>
      (await app.post('/auth/oauth/register', metadata).expect(201)).body;
    const [one, other] = [await register(), await register()];
    expect(calls).not.toContain('insert');
    expect(one).not.toHaveProperty('client_secret');

    const client = { client_id: one.client_id };
    const { body: question } = await app.get(await app.ask(client), app.ann.token);
    expect(question.client).toMatchObject({ name: 'Editor', trust: 'registered' });
    const { body } = await app.redeem(await app.code(app.ann, client), client).expect(200);
    expect(calls).toContain('insert');
    await app.refresh(body.refresh_token, { client_id: other.client_id }).expect(400);
    await app.refresh(body.refresh_token, client).expect(200);
    await off.authorize(client).expect(400);
  });

  test('checks the metadata, and is throttled', async () => {
    const app = await startServer({
      feature: { registration: true },
      options: { throttle: { oauthPerAddress: { limit: 7 } } },
    });
    const register = (more: object) =>
      told(app.post('/auth/oauth/register', { ...metadata, ...more }));
    for (const uris of [
      [],
      ['http://editor.example/back'],
      ['data:text/html,x'],
      Array(11).fill(CALLBACK),
    ])
      expect(await register({ redirect_uris: uris })).toBe('400 invalid_redirect_uri');
    for (const more of [
      { grant_types: ['client_credentials'] },
      { client_name: 'n'.repeat(101) },
      { redirect_uris: Array(10).fill(`${CALLBACK}/${'x'.repeat(400)}`) },
    ])
      expect(await register(more)).toBe('400 invalid_client_metadata');
    expect(await register({})).toBe('429 temporarily_unavailable');
  });
});
