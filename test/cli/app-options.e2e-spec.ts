import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { totp } from 'nest-gatehouse/totp';
import { startApp } from '../support/app.js';
import { directory } from '../support/core.js';
import { DOORS, moduleWith } from '../support/doors.js';
import { DATA_KEYS } from '../support/factors.js';
import { runCli } from '../support/processes.js';
import { PASSWORD, SECRET, tempDir } from '../support/tools.js';

function project() {
  const cwd = tempDir();
  const store = { AUTH_STORE_URL: `sqlite:${join(cwd, 'auth.db')}` };
  const cli = (args: string[], env: object = { JWT_SECRET: SECRET }) =>
    runCli(args, { cwd, env: { ...store, ...env }, input: PASSWORD });
  return { cwd, store, cli };
}
const CREATE_ADMIN = ['create-admin', '--email', 'root@example.com'];

test('doctor repeats what the app found at start-up, also without its key', async () => {
  const { store, cli } = project();
  @Controller()
  class Me {
    @Get() me() {}
  }
  const start = (recipe: boolean) =>
    startApp('express', {
      imports: [
        moduleWith(
          DOORS['a guard on verifyAsync']((payload) => payload),
          Me,
        ),
      ],
      settings: { ...store, ...DATA_KEYS },
      options: { recipe, claims: { subject: 'id' }, features: [totp({ issuer: 'Shop' })] },
    }).then(({ close }) => close());

  await start(false);
  expect((await cli(['doctor'])).out).toMatch(
    /warn +app +.*a logout does not reach them: AppGuard/,
  );
  expect((await cli(['doctor'], {})).code).toBe(3);
  await start(true);
  const { code, out } = await cli(['doctor'], {});
  expect(out).toMatch(/ok +app +Revoked tokens are rejected by AppGuard, JwtService.verify/);
  expect(out).toMatch(/ok +app +A token's user is its claim "id"/);
  expect(out).toMatch(/warn +app +These logins go round the second factor/);
  expect([code, out.includes('does not reach')]).toEqual([0, false]);
});

test('no built-in account is made for an app that has users of its own', async () => {
  const { cwd, store, cli } = project();
  await (await startApp('express', { settings: store, options: { users: directory() } })).close();
  writeFileSync(join(cwd, 'users.csv'), 'email\nann@example.com\n');
  for (const args of [CREATE_ADMIN, ['users', 'import', 'users.csv']]) {
    const { code, out, err } = await cli(args);
    expect([code, out, err]).toEqual([1, '', expect.stringContaining('its own "users" directory')]);
  }
  await (await startApp('express', { settings: store })).close();
  expect((await cli(CREATE_ADMIN)).code).toBe(0);
});

test('--options takes a class that injects nothing, and says what to do with one that does', async () => {
  const { cwd, cli } = project();
  const withClass = (parameters: string) => {
    const methods = 'findByLogin() {} findById() {} create(user) { return { ...user, id: 41 }; }';
    const source = `export default { users: class Users { constructor(${parameters}) {} ${methods} } };`;
    writeFileSync(join(cwd, 'options.mjs'), source);
    return cli([...CREATE_ADMIN, '--options', 'options.mjs']);
  };
  expect((await withClass('')).out).toContain('Created root@example.com (id 41)');
  expect(await withClass('dataSource')).toMatchObject({
    code: 2,
    err: expect.stringContaining('{ users: new Users(…) }'),
  });
});

test('on a Nest that is too old, the import names the version', async () => {
  const program = `
    delete (await import('@nestjs/core')).MetadataScanner.prototype.getAllMethodNames;
    await import('nest-gatehouse');`;
  await expect(
    promisify(execFile)(process.execPath, ['--input-type=module', '-e', program]),
  ).rejects.toThrow(/This app has @nestjs\/core \d+\.\d+\.\d+, and the module needs Nest 10/);
});
