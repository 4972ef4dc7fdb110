import { expect, test } from '@jest/globals';
import { apiKeysClient } from 'nest-gatehouse-client/api-keys';
import { organizationsClient } from 'nest-gatehouse-client/organizations';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { organizations } from 'nest-gatehouse/organizations';
import { device } from '../support/client.js';
import { PASSWORD, until } from '../support/tools.js';
import { ANN, BOB, openShop } from './shop.js';

/** Ann owns Acme. */
async function openAcme(mode?: string, accounts = {}) {
  const shop = await openShop(mode, {
    options: { features: [organizations(), apiKeys()], accounts },
  });
  function person() {
    const auth = device(shop.url, shop.clock).tab();
    return { auth, ...organizationsClient(auth) };
  }
  const ann = person();
  await ann.auth.register(ANN, PASSWORD);
  const { id } = await ann.create({ name: 'Acme' });
  const seen = new Set<string>();
  async function newToken() {
    const token = await until(async () => {
      const last = await shop.mailed('invitation');
      return !seen.has(last) && last;
    });
    seen.add(token);
    return token as string;
  }
  const invite = (email: string, role = 'member') => ann.invite(id, { email, role }).then(newToken);
  return { ann, id, person, invite, newToken };
}

test.each(['off', 'refresh', 'all'])(
  'with AUTH_COOKIES=%s, an invitation signs up, verifies, joins and logs in',
  async (mode) => {
    const fields: unknown[] = [];
    const { id, person, invite } = await openAcme(mode, {
      beforeSignUp: (given: any) => void fields.push(given.fields),
    });
    const token = await invite(BOB, 'admin');
    const bob = person();
    expect(await bob.previewInvitation(token)).toEqual({
      organization: { id, name: 'Acme' },
      email: BOB,
      role: 'admin',
      expiresAt: expect.any(String),
    });
    await bob.signUp(token, PASSWORD, { name: 'Bob', plan: 'pro' });
    expect(bob.auth.getState().user).toMatchObject({
      email: BOB,
      name: 'Bob',
      emailVerified: true,
    });
    expect(fields.at(-1)).toEqual({ plan: 'pro' });
    expect(await bob.list()).toEqual({ organizations: [{ id, name: 'Acme', role: 'admin' }] });
    await expect(bob.previewInvitation(token)).rejects.toMatchObject({ reason: 'link_expired' });
  },
);

test('an invitation is resent, cancelled, refused to another user and accepted', async () => {
  const { ann, id, person, invite, newToken } = await openAcme();
  const bob = person();
  await bob.auth.register(BOB, PASSWORD);
  const first = await invite(BOB);
  const [pending] = (await ann.listInvitations(id)).invitations;
  expect(pending).toEqual({
    id: expect.any(String),
    email: BOB,
    role: 'member',
    invitedBy: ann.auth.getState().user?.id,
    expiresAt: expect.any(String),
  });
  await ann.resendInvitation(id, pending.id);
  const second = await newToken();
  await expect(bob.acceptInvitation(first)).rejects.toMatchObject({ reason: 'link_expired' });
  await expect(ann.acceptInvitation(second)).rejects.toMatchObject({ reason: 'wrong_account' });
  await expect(person().signUp(second, PASSWORD)).rejects.toMatchObject({
    errorCode: 'account_exists',
  });
  expect(await bob.acceptInvitation(second)).toEqual({ id, name: 'Acme', role: 'member' });
  expect(bob.auth.getState().user?.emailVerified).toBe(true);

  const other = await ann.invite(id, { email: 'cy@example.com', role: 'member' });
  await ann.cancelInvitation(id, other.id);
  expect(await ann.listInvitations(id)).toEqual({ invitations: [] });
});

test('members are paged, changed and removed; an organization is handed over, left and deleted', async () => {
  const { ann, id, person, invite } = await openAcme();
  const [bob, cy] = [person(), person()];
  const { id: bobId } = await bob.signUp(await invite(BOB), PASSWORD);
  const { id: cyId } = await cy.signUp(await invite('cy@example.com'), PASSWORD);
  const first = await ann.listMembers(id, { limit: 2 });
  const rest = await ann.listMembers(id, { cursor: first.next });
  expect([first.members.length, rest.next]).toEqual([2, undefined]);
  expect([...first.members, ...rest.members].map(({ email }) => email).sort()).toEqual([
    ANN,
    BOB,
    'cy@example.com',
  ]);

  await ann.update(id, { name: 'Acme Ltd' });
  await ann.setRole(id, cyId, 'admin');
  expect(await cy.get(id)).toEqual({
    id,
    name: 'Acme Ltd',
    role: 'admin',
    createdAt: expect.any(String),
    memberCount: 3,
    requireSecondFactor: false,
    assignableRoles: expect.not.arrayContaining(['owner']),
    can: {
      update: expect.any(Boolean),
      delete: false,
      invite: true,
      changeRoles: true,
      removeMembers: true,
      transfer: false,
    },
  });
  await ann.removeMember(id, cyId);
  await expect(cy.get(id)).rejects.toMatchObject({ status: 404 });

  await expect(ann.leave(id)).rejects.toMatchObject({ reason: 'last_owner' });
  await ann.transfer(id, bobId, { role: 'member' });
  expect((await ann.get(id)).role).toBe('member');
  await ann.leave(id);
  expect(await ann.list()).toEqual({ organizations: [] });
  await expect(person().leave(id)).rejects.toMatchObject({ status: 401 });
  await bob.delete(id);
  expect(await bob.list()).toEqual({ organizations: [] });
});

test('an API key is limited to an organization', async () => {
  const { ann, id } = await openAcme();
  const keys = apiKeysClient(ann.auth);
  await keys.create({ name: 'deploy', organization: id });
  expect(await keys.list()).toMatchObject([{ name: 'deploy', organization: id }]);
});
