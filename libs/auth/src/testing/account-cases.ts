import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import type { AccountRecord } from '../accounts/users/account.store.js';
import { HOUR } from '../common/clock.js';
import type { AuthStore } from '../stores/auth.store.js';
import { AWKWARD, NOW, same, times } from './contract-tools.js';

export function account(email: string, fields: Partial<AccountRecord> = {}): AccountRecord {
  return {
    id: randomUUID(),
    email,
    passwordHash: 'first',
    roles: [AWKWARD],
    disabled: false,
    emailVerified: false,
    ...fields,
  };
}

async function saved(
  store: AuthStore,
  email: string,
  fields?: Partial<AccountRecord>,
): Promise<AccountRecord> {
  const record = account(email, fields);
  assert.equal(await store.createAccount(record), true);
  return record;
}

/** A store that cannot list is taken to hold what is expected. */
async function assertListed(store: AuthStore, expected: string[], search?: string): Promise<void> {
  if (!store.listAccounts) return;
  const seen: string[] = [];
  let cursor: string | undefined;
  do {
    const { accounts, next } = await store.listAccounts({ search, cursor, limit: 3 });
    assert.ok(accounts.length <= 3 && (next === undefined || /^[\w-]+$/.test(next)));
    seen.push(...accounts.map(({ email }) => email));
    cursor = next;
  } while (cursor !== undefined);
  same(seen.sort(), [...expected].sort());
}

/** The part of `storeContract` for the optional methods of `AccountStore`. */
export const ACCOUNT_CASES: Record<string, (store: AuthStore) => Promise<void>> = {
  async 'lists accounts by the start of their address, taken as plain text, if it can'(store) {
    if (!store.listAccounts) return;
    const names = ['a', 'a.b', 'ab', 'a-c', 'a_c', 'a%', 'a*', 'a\\', 'aé', 'a😀', 'b', 'é', '[a'];
    const emails = [...names.map((name) => `${name}@example.com`), AWKWARD];
    const all = await Promise.all(emails.map((email) => saved(store, email)));
    await assertListed(store, emails);
    for (const search of [...names, ...emails, '', '%', '_', '*', '.', 'example', 'z', 'a\0'])
      await assertListed(
        store,
        emails.filter((email) => email.startsWith(search)),
        search,
      );
    same(await store.listAccounts({ search: AWKWARD, limit: 1 }), { accounts: all.slice(-1) });
    for (const cursor of ['no cursor', 'AAAA', '_w']) {
      const { accounts } = await store.listAccounts({ search: 'b', cursor, limit: 9 });
      assert.ok(accounts.every(({ email }) => email.startsWith('b')));
    }
  },

  async "keeps an account's name as given, if it keeps names"(store) {
    const [named, plain] = [await saved(store, 'a', { name: AWKWARD }), await saved(store, 'b')];
    const nameOf = async ({ id }: AccountRecord): Promise<unknown> =>
      (await store.findAccount('id', id))?.name;
    if ((await nameOf(named)) === undefined) return;
    await store.updateAccount(named.id, { disabled: true });
    same([await nameOf(named), await nameOf(plain)], [AWKWARD, undefined]);
    await store.updateAccount(plain.id, { name: 'Bob' });
    await store.updateAccount(named.id, { name: '' });
    same([await nameOf(named), await nameOf(plain)], ['', 'Bob']);
  },

  async 'lists each account once while others come and go, if it can'(store) {
    if (!store.listAccounts || !store.deleteAccount) return;
    const all = await times(20, (index) => saved(store, `m${index}`));
    const seen: string[] = [];
    let cursor: string | undefined;
    do {
      const { accounts, next } = await store.listAccounts({ cursor, limit: 4 });
      seen.push(...accounts.map(({ email }) => email));
      await store.deleteAccount(accounts.at(-1)?.id ?? '');
      await times(2, () => saved(store, `a${randomUUID()}`));
      cursor = next;
    } while (cursor !== undefined);
    same(seen.sort(), all.map(({ email }) => email).sort());
  },

  async "deletes an account with its tickets, and nobody else's, if it can"(store) {
    if (!store.deleteAccount) return;
    const remove = store.deleteAccount.bind(store);
    const [ann, bob] = [await saved(store, AWKWARD), await saved(store, 'bob')];
    const owners = { first: ann.id, second: ann.id, outside: 'no account', kept: bob.id };
    for (const [key, userId] of Object.entries(owners))
      await store.saveTicket(key, { userId, binding: '', expiresAt: NOW + HOUR }, NOW);
    assert.equal((await times(6, () => remove(ann.id))).filter(Boolean).length, 1);
    assert.equal(await remove('no account'), false);
    await store.updateAccount(ann.id, { disabled: true });
    assert.equal(await store.findAccount('id', ann.id), undefined);
    assert.equal(await store.findAccount('email', AWKWARD), undefined);
    for (const key of Object.keys(owners))
      assert.equal((await store.consumeTicket(key)) !== undefined, key === 'kept');
    await assertListed(store, ['bob']);
    await saved(store, AWKWARD);
  },

  async 'changes an address, frees the old one, and says why not, if it can'(store) {
    if (!store.changeEmail) return;
    const [ann] = [await saved(store, 'ann', { passwordHash: '' }), await saved(store, 'bob')];
    assert.equal(await store.changeEmail(ann.id, 'bob', true), 'taken');
    assert.equal(await store.changeEmail('nobody', 'bob', true), 'missing');
    assert.equal(await store.changeEmail('nobody', 'free', true), 'missing');
    same(await store.findAccount('email', 'ann'), ann);
    for (const emailVerified of [true, false]) {
      assert.equal(await store.changeEmail(ann.id, AWKWARD, emailVerified), 'changed');
      same(await store.findAccount('email', AWKWARD), { ...ann, email: AWKWARD, emailVerified });
    }
    await assertListed(store, [AWKWARD, 'bob']);
    await saved(store, 'ann');
  },

  async 'gives an address to exactly one of racing changes and sign-ups, if it can'(store) {
    if (!store.changeEmail) return;
    const change = store.changeEmail.bind(store);
    const racers = await times(8, (index) => saved(store, `racer${index}`));
    const results = await Promise.all([
      ...racers.map(({ id }) => change(id, 'wanted', true)),
      store.createAccount(account('wanted')).then((won) => (won ? 'changed' : 'taken')),
    ]);
    same([...results].sort(), ['changed', ...racers.map(() => 'taken')]);
    const losers = racers.filter((_, index) => results[index] === 'taken');
    await assertListed(store, ['wanted', ...losers.map(({ email }) => email)]);
  },

  async 'creates many accounts, but none whose address or id is taken, if it can'(store) {
    if (!store.createAccounts) return;
    const [old, first] = [await saved(store, 'old'), account(AWKWARD, { passwordHash: '' })];
    const refused = [
      account('old'),
      account('new', { id: old.id }),
      account(AWKWARD),
      account('newer', { id: first.id }),
      first,
    ];
    const rest = Array.from({ length: 994 }, (_, index) =>
      account(index ? `${index}` : 'new', { disabled: true, emailVerified: true }),
    );
    same(await store.createAccounts([first, ...refused, ...rest]), [
      true,
      ...refused.map(() => false),
      ...rest.map(() => true),
    ]);
    for (const kept of [old, first, ...rest.slice(0, 2)])
      same(await store.findAccount('email', kept.email), kept);
    assert.equal(await store.findAccount('email', 'newer'), undefined);
    same(await store.createAccounts([]), []);
  },

  async 'finds the enabled holders of a role, if it can'(store) {
    if (!store.findAccountsWithRole) return;
    const find = store.findAccountsWithRole.bind(store);
    const holders = async (...roles: string[]): Promise<string[]> =>
      (await find(roles, 9)).map(({ email }) => email).sort();
    const many = Array.from({ length: 200 }, () => randomUUID());
    const ann = await saved(store, 'ann', { roles: ['admin', 'owner'] });
    const bob = await saved(store, 'bob', { roles: ['admin'], disabled: true });
    await saved(store, 'cat', { roles: [...many, 'admin'] });
    await saved(store, 'dan', { roles: [...many, 'administrator', 'x"admin', AWKWARD] });
    await times(12, (index) => saved(store, `user${index}`, { roles: index % 2 ? ['a'] : [] }));
    same(await holders('admin', 'owner'), ['ann', 'cat']);
    same([await holders(AWKWARD), await holders('%'), await holders()], [['dan'], [], []]);
    same([await find(['owner'], 2), (await find(['a', 'admin'], 2)).length], [[ann], 2]);
    await store.updateAccount(ann.id, { roles: ['owner'] });
    await store.updateAccount(bob.id, { disabled: false });
    same(await holders('admin'), ['bob', 'cat']);
    await store.updateAccount(ann.id, { roles: ['admin', 'admin', 'a\\u0000'] });
    await store.updateAccount(bob.id, { roles: [] }, 'another hash');
    same(await holders('admin'), ['ann', 'bob', 'cat']);
    same([await holders('a\\u0000'), await holders('a\\/u0000')], [['ann'], []]);
    await store.updateAccount(bob.id, { disabled: true });
    same(await holders('admin'), ['ann', 'cat']);
    if (!store.changeEmail || !store.deleteAccount) return;
    await store.changeEmail(ann.id, 'ada', true);
    same(await holders('admin'), ['ada', 'cat']);
    await store.deleteAccount(ann.id);
    same(await holders('admin'), ['cat']);
  },
};
