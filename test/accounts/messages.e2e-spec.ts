import { expect, jest, test } from '@jest/globals';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { startApp } from '../support/app.js';
import { directory, openCore } from '../support/core.js';
import { ANN, mailbox } from '../support/factors.js';
import { outcome, PASSWORD } from '../support/tools.js';

async function start(...rows: object[]) {
  const [mail, users] = [mailbox(), { ...directory(...rows), update: jest.fn() }];
  const app = await openCore({}, { users, accounts: { deliver: mail.deliver } });
  return { ...app, mail, users };
}

test('no link goes to an unknown or disabled user, nor a verification to a verified address', async () => {
  const { accounts, core, mail, sink } = await start(
    { id: 1, email: ANN, emailVerified: true },
    { id: 2, email: 'bob@example.com', disabled: true },
  );
  await accounts.requestEmailVerification(ANN);
  for (const email of ['bob@example.com', 'nobody@example.com']) {
    await accounts.requestPasswordReset(email);
    await accounts.requestEmailVerification(email);
  }
  await core.outbox.flush();
  expect([mail.messages, await sink.events('message.failed')]).toEqual([[], []]);
});

test('a user without an address gets no link, and an event says why', async () => {
  const { accounts, core, mail, sink } = await start({ id: 1, username: 'ann' });
  await accounts.requestPasswordReset('ann');
  await core.outbox.flush();
  expect(mail.messages).toEqual([]);
  expect(await sink.events('message.failed')).toMatchObject([
    { detail: 'the user has no "email" field' },
  ]);
});

test('an app that sends no mail says so', async () => {
  const { accounts } = await openCore();
  expect(await outcome(accounts.requestPasswordReset(ANN))).toBe('not_found');
});

test('a link counts only as text, and only while its user is there', async () => {
  const { accounts, mail, users } = await start({ id: 1, email: ANN });
  await accounts.requestPasswordReset(ANN);
  const { token } = await mail.next('password-reset');
  const refusal = 'invalid_request/one_time_token_invalid';
  expect(await outcome(accounts.resetPassword([token] as any, PASSWORD))).toBe(refusal);
  users.rows.length = 0;
  expect(await outcome(accounts.resetPassword(token, PASSWORD))).toBe(refusal);
});

test("a login link opens no account that has since moved to an address which the app's lookup confuses with it", async () => {
  const [mail, users] = [mailbox(), directory({ id: 1, email: ANN })];
  users.findByLogin = () => users.rows[0];
  const { post } = await startApp('fastify', {
    options: { users, accounts: { deliver: mail.deliver }, features: [mailLogin()] },
  });
  await post('/auth/mail/start', { email: ANN }).expect(202);
  const { token } = await mail.next();
  users.rows[0].email = 'änn@example.com';
  await post('/auth/mail/verify', { token }).expect(401);
});
