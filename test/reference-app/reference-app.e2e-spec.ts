import { describe, expect, test } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { AccountService, RouteInventory } from 'nest-gatehouse';
import { OrganizationService } from 'nest-gatehouse/organizations';
import { createTestAuth } from 'nest-gatehouse/testing';
import supertest from 'supertest';
import { AppModule } from '../../src/app.module.js';
import { WorkspaceNotesRepository } from '../../src/workspaces/workspace-notes.repository.js';
import { ADAPTERS, newAdapter } from '../support/app.js';
import { startProgram } from '../support/processes.js';
import { later, PASSWORD, SECRET, tempDir } from '../support/tools.js';

describe.each(ADAPTERS)('on %s', (adapter) => {
  async function start() {
    process.env.DATA_DIR = tempDir();
    const auth = await createTestAuth(Test.createTestingModule({ imports: [AppModule] }));
    const app = auth.module.createNestApplication(newAdapter(adapter));
    later(() => app.close());
    await app.listen(0, '127.0.0.1');
    const as = async (id: string, role: any) =>
      supertest
        .agent(await app.getUrl())
        .auth(await auth.token({ id, roles: [role] }), { type: 'bearer' });
    return { app, as };
  }

  test('notes belong to their owners, and no route is public by accident', async () => {
    const { app, as } = await start();
    const [ann, bob, admin, nobody] = [
      await as('ann', 'member'),
      await as('bob', 'member'),
      await as('root', 'admin'),
      supertest(await app.getUrl()),
    ];

    await ann.post('/notes').send({ text: 7 }).expect(400);
    const path = `/notes/${(await ann.post('/notes').send({ text: "it's mine" }).expect(201)).body.id}`;
    await bob.get('/notes').expect(200, []);
    for (const stranger of [bob, nobody]) await stranger.get(path).expect(404);
    await ann.put(path).send({ text: 'shared', published: true }).expect(200);
    expect((await nobody.get(path).expect(200)).body.text).toBe('shared');
    await bob.delete(path).expect(404);
    await bob.get('/admin/stats').expect(403);
    await admin.get('/admin/stats').expect(200, { notes: 1 });
    await admin.delete(path).expect(204);

    const open = app
      .get(RouteInventory)
      .list()
      .filter(({ access, path }) => access !== 'required' && !path.startsWith('/auth/'));
    expect(open.map(({ path }) => path)).toEqual([
      '/',
      '/.well-known/jwks.json',
      '/assets/:name',
      '/health',
      '/notes/:id',
    ]);
  });

  test("a workspace's notes are for its members, and go with it", async () => {
    const { app, as } = await start();
    async function user(name: string, role = 'member') {
      const email = `${name}@example.com`;
      const { id } = await app.get(AccountService).create({ email, emailVerified: true });
      return { id, http: await as(id, role) };
    }
    const [ann, bob, root] = [await user('ann'), await user('bob'), await user('root', 'admin')];
    const organizations = app.get(OrganizationService);
    const acme = await organizations.create(ann.id, { name: 'Acme' });
    const bobs = await organizations.create(bob.id, { name: 'Bob & Co' });
    await organizations.addMember(acme.id, bob.id, 'member');
    const [notes, bobsNotes] = [acme, bobs].map(({ id }) => `/workspaces/${id}/notes`);

    await bob.http.post(notes).send({ text: '' }).expect(400);
    const { body: note } = await bob.http.post(notes).send({ text: 'Plans' }).expect(201);
    await ann.http
      .get(notes)
      .expect(200, [{ id: note.id, workspaceId: acme.id, authorId: bob.id, text: 'Plans' }]);
    await root.http.get(notes).expect(404);
    for (const elsewhere of ['/notes', bobsNotes]) await bob.http.get(elsewhere).expect(200, []);
    await bob.http.delete(`${notes}/${note.id}`).expect(403);
    await bob.http.delete(`${bobsNotes}/${note.id}`).expect(404);
    await ann.http.delete(`${notes}/${note.id}`).expect(204);

    for (const path of [notes, bobsNotes])
      await bob.http.post(path).send({ text: 'More' }).expect(201);
    await ann.http.delete(`/auth/organizations/${acme.id}`).expect(204);
    const kept = app.get(WorkspaceNotesRepository);
    expect([kept.list(acme.id).length, kept.list(bobs.id).length]).toEqual([0, 1]);
  });
});

test('the built app does not start without a secret, and with one serves its page and OpenAPI', async () => {
  const cwd = tempDir();
  await expect(startProgram('dist/app/main.js', { PORT: '0' }, { cwd })).rejects.toThrow(
    /Exited with 1[^]*JWT_SECRET is not set/,
  );
  const env = { PORT: '0', JWT_SECRET: SECRET, AUTH_COOKIES: 'refresh' };
  await expect(
    startProgram('test/support/demo.mjs', { ...env, NODE_ENV: 'production' }, { cwd }),
  ).rejects.toThrow('not for production');
  const { url, output } = await startProgram('dist/app/main.js', env, { cwd });
  expect(output()).not.toContain('Mapped');
  const http = supertest(url);
  await http.get('/auth/social').expect(404);
  for (const name of ['..%2F..%2Fmain.js', 'none.js'])
    await http.get(`/assets/${name}`).expect(404);
  await http
    .get('/')
    .expect(200)
    .expect('Content-Type', /text\/html/);
  await http.get('/assets/client.js').expect(200, /createAuthClient/);
  await http.get('/auth/ui/sign-in').expect(200, /<title>Notes/);
  await http.get('/auth/ui/pages.js').expect(200, /^\/\*!\n@simplewebauthn\/browser/);
  await http.get('/health').expect(200);
  const ann = { email: 'ann@example.com', password: PASSWORD };
  const { body } = await http.post('/auth/register').send(ann).expect(201);
  await http
    .post('/auth/passkeys/register/options')
    .auth(body.access_token, { type: 'bearer' })
    .expect(403, /Verify your e-mail address first/);
  expect((await http.get('/docs-json')).body.paths['/admin/stats'].get.security).toEqual([
    { bearer: [] },
  ]);
});
