import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { organizations, OrganizationService } from 'nest-gatehouse/organizations';
import { openCore } from '../support/core.js';
import { mailbox } from '../support/factors.js';
import { runCli } from '../support/processes.js';
import { startPostgres, startRedis } from '../support/servers.mjs';
import { later, SECRET, tempDir, until } from '../support/tools.js';

test.each<[string, () => any]>([
  ['SQLite', () => ({ url: `sqlite:${join(tempDir(), 'auth.db')}` })],
  ['PostgreSQL', () => startPostgres()],
  ['Redis', () => startRedis()],
])('two instances, commands that know no feature, and a copy, on %s', async (_, start) => {
  const server = await start();
  later(() => server.remove?.());
  const mail = mailbox();
  async function open(AUTH_STORE_URL = server.url) {
    const options = { features: [organizations()], accounts: { deliver: mail.deliver } };
    const opened = await openCore({ AUTH_STORE_URL }, options);
    return { ...opened, service: opened.core.openFeatures.service(OrganizationService) };
  }
  const [one, two] = [await open(), await open()];
  const ids: Record<string, string> = {};
  for (const name of ['ann', 'abe', 'meg', 'max', 'zoe'])
    ids[name] = (await one.accounts.create({ email: `${name}@example.com` })).id;
  const { id } = await one.service.create(ids.ann, { name: 'Ac\'me "語"' });
  const becomes = (name: string, role?: string) =>
    until(async () => (await two.service.membership(id, ids[name]))?.role === role);

  for (const name of ['abe', 'meg', 'max']) {
    await becomes(name, undefined);
    await one.service.addMember(id, ids[name], 'admin');
    await becomes(name, 'admin');
  }
  await one.service.setRole(id, ids.abe, 'member');
  await becomes('abe', 'member');
  await one.service.removeMember(id, ids.meg);
  await becomes('meg', undefined);

  const env = { JWT_SECRET: SECRET, AUTH_STORE_URL: server.url };
  for (const command of ['disable', 'delete']) {
    const { code, err } = await runCli(['users', command, ids.ann], { env });
    expect([code, err]).toEqual([
      1,
      expect.stringContaining(`(${id}) would be left without an owner`),
    ]);
  }
  expect((await runCli(['users', 'delete', ids.max], { env })).code).toBe(0);
  await becomes('max', undefined);

  expect(
    (await runCli(['users', 'disable', ids.ann, '--even-if-last-owner'], { env })).err,
  ).toContain('organization.owner_disabled');

  await one.service.invite(id, { email: 'zoe@example.com', role: 'owner' });
  const target = `sqlite:${join(tempDir(), 'copy.db')}`;
  expect((await runCli(['store', 'copy', server.url, target])).code).toBe(0);
  const { service } = await open(target);
  const { token } = await mail.next('invitation');
  expect(await service.acceptInvitation(token, ids.zoe)).toEqual({
    id,
    name: 'Ac\'me "語"',
    role: 'owner',
  });
  const { members } = await service.listMembers(id);
  expect(members.map(({ email, role }) => `${email} ${role}`).sort()).toEqual([
    'abe@example.com member',
    'ann@example.com owner',
    'zoe@example.com owner',
  ]);
  expect((await service.get(id))?.memberCount).toBe(3);
});
