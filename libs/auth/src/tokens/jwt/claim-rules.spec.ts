import { expect, test } from '@jest/globals';
import { openCore } from '../../../../../test/support/core.js';
import { outcome } from '../../../../../test/support/tools.js';

const spellings = (phrase: string) => {
  const words = phrase.split(' ');
  const capitals = words.map((word) => word[0].toUpperCase() + word.slice(1));
  const camel = words[0] + capitals.slice(1).join('');
  const snake = words.join('_');
  return [camel, capitals.join(''), snake, snake.toUpperCase(), words.join('-'), words.join('')];
};

test.each([
  'email verification',
  'email verify',
  'verify email',
  'email confirm',
  'account confirmation',
  'account activation',
  'activate account',
  'team invite',
  'user invitation',
  'forgot password',
  'password recovery',
  'recovery',
  'set password',
  'change email',
  'email change',
  'two factor',
  'one time',
  'otp',
  'login link',
  'unsubscribe',
])('a token for "%s" is refused, however and wherever that is written', async (phrase) => {
  const { tokens, signed } = await openCore();
  const all = [
    ...spellings(phrase).map((type) => ({ type })),
    ...['purpose', 'tokenUse', 'token_purpose', 'kind', 'action'].map((name) => ({
      [name]: phrase,
    })),
    { purpose: [phrase] },
  ];
  for (const claims of all) {
    expect([claims, await outcome(tokens.verify(await signed(claims)))]).toEqual([
      claims,
      'token_invalid/wrong_type',
    ]);
  }
});

test('claims that describe a user or an access token still pass', async () => {
  const { tokens, signed } = await openCore();
  const types = 'access accessToken Bearer admin verified emailVerified emailConfirmed activated';
  const all = [
    ...`${types} hotpot recoveryAgent`.split(' ').map((type) => ({ type })),
    ...['preset', 'invited', 'id', 'offline'].map((kind) => ({ kind })),
  ];
  for (const claims of all)
    expect([claims, await outcome(tokens.verify(await signed(claims)))]).toEqual([claims, 'ok']);
});

test("a minted token's purpose may name the job that it is for", async () => {
  const { tokens } = await openCore();
  const claims = { purpose: 'otp-gateway' };
  const minted = await tokens.mint({ subject: 'job', expiresIn: '1d', operator: 'ops', claims });
  expect((await tokens.verify(minted.accessToken)).claims).toMatchObject(claims);
});
