import { expect, test } from '@jest/globals';
import { AccountService } from 'nest-gatehouse';
import { MemoryStore, totpCode } from 'nest-gatehouse/testing';
import { totp } from 'nest-gatehouse/totp';
import { startApp } from '../../support/app.js';
import { directory, newClock } from '../../support/core.js';
import { challengeOf, enrol } from '../../support/factors.js';
import { OTHER_SECRET } from '../../support/tools.js';

const [OLD, NEW] = [OTHER_SECRET, [...OTHER_SECRET].reverse().join('')];

test('an old data key can go once no app needs it, even if a set-up was left under it', async () => {
  const users = directory({ id: 'ann' }, { id: 'bob' });
  const shared = { store: new MemoryStore(), clock: newClock(), users, routes: true };
  async function start(...keys: string[]) {
    const app = await startApp('fastify', {
      settings: { AUTH_DATA_KEYS: keys.join() },
      options: { ...shared, features: [totp({ issuer: 'Shop' })] },
    });
    return { ...app, signIn: (id: string) => app.app.get(AccountService).signIn(id) };
  }

  const before = await start(OLD);
  const { token } = await enrol(before, (await before.signIn('ann')).accessToken);
  await before.post('/auth/totp/setup', {}, (await before.signIn('bob')).accessToken).expect(200);
  const { secret } = await enrol(await start(NEW, OLD), token);

  const after = await start(NEW);
  after.clock.advance(30);
  const challenge = await challengeOf(after.signIn('ann'));
  const code = totpCode(secret, after.clock);
  const { body } = await after.post('/auth/totp/verify', { challenge, code }).expect(200);
  expect(body.user.id).toBe('ann');
});
