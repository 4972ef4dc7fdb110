import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { hashSync } from 'bcryptjs';
import { parse } from 'csv-parse/sync';
import { openCore } from '../support/core.js';
import { runCli } from '../support/processes.js';
import { outcome, PASSWORD, SECRET, tempDir } from '../support/tools.js';

const HASH = hashSync(PASSWORD, 4);

function project() {
  const cwd = tempDir();
  const env = { JWT_SECRET: SECRET, AUTH_STORE_URL: `sqlite:${join(cwd, 'auth.db')}` };
  return { cwd, env, users: (...args: string[]) => runCli(['users', ...args], { cwd, env }) };
}

test('an import is tried, run and repeated; its accounts are listed, disabled and deleted', async () => {
  const { cwd, env, users } = project();
  const rows = [
    'id,email,password_hash,roles,note',
    `7,Ann@example.com,${HASH},"admin,member",`,
    '8,bob@example.com,,,"two\nlines"',
    '9,ann@example.com,,,',
    `10,cy@example.com,${PASSWORD},,`,
  ];
  writeFileSync(join(cwd, 'users.csv'), rows.join('\n'));
  const problems = [
    { line: 5, cause: 'Line 2 has the same address.' },
    { line: 6, cause: expect.stringContaining('unknown format') },
  ];
  const result = { created: 2, existing: 0, refused: 2, problems, ignoredColumns: ['note'] };
  const tried = await users('import', 'users.csv', '--json', '--dry-run');
  expect(tried.json).toEqual({ ...result, dryRun: true });
  const first = await users('import', 'users.csv', '--json');
  expect([first.code, first.json]).toEqual([1, { ...result, dryRun: false }]);
  expect(first.out + first.err).not.toContain(PASSWORD);
  expect(first.err).toContain('accounts.imported');

  const { accounts, tokens } = await openCore(env);
  const { refreshToken } = await accounts.login('ann@example.com', PASSWORD);
  expect((await users('show', 'ann@example.com', '--json')).json).toMatchObject({
    id: '7',
    roles: ['admin', 'member'],
    hasPassword: true,
    sessions: 1,
  });
  expect((await users('disable', '7')).code).toBe(0);
  expect(await outcome(tokens.refresh(refreshToken))).toMatch(/^refresh_invalid/);
  expect((await users('import', 'users.csv')).out).toBe(
    'Created: 0. Already there: 2. Refused: 2.\n',
  );
  expect((await users('delete', '8', '--json')).json).toEqual({ deleted: '8' });
  expect((await users('list')).out).toBe(
    '7  ann@example.com  admin,member  disabled  unverified\n',
  );
});

test('an export runs no formula, and imports as the same accounts', async () => {
  const [from, to] = [project(), project()];
  const { store } = await openCore(from.env);
  const base = { passwordHash: HASH, roles: [], disabled: false, emailVerified: false };
  const records = [
    { ...base, id: "'=1", email: '+1@bücher.example', roles: ['@sum', 'a;=1,b'], disabled: true },
    { ...base, id: '-2', email: '=cmd|x@example.com', passwordHash: '', emailVerified: true },
  ];
  for (const record of records) await store.createAccount(record);
  const file = join(from.cwd, 'users.csv');
  expect((await from.users('export', file)).code).toBe(0);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  const text = readFileSync(file, 'utf8');
  for (const cell of [...parse(text).flat(), ...text.split(';')])
    expect(cell).not.toMatch(/^[=+@-]/);
  expect((await to.users('import', file)).code).toBe(0);
  expect((await (await openCore(to.env)).store.listAccounts!({ limit: 9 })).accounts).toEqual(
    records,
  );
  expect((await from.users('export', '--json')).json).toHaveLength(2);
});
