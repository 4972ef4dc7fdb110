import { expect, test } from '@jest/globals';
import { passkeys } from 'nest-gatehouse/passkeys';
import { social } from 'nest-gatehouse/social';
import { readRelyingParty } from '../../../libs/auth/src/features/passkeys/relying-party.js';
import { startApp } from '../../support/app.js';
import { configured } from '../../support/core.js';
import { startPages } from '../../support/pages.js';
import { providerFor, useSocial } from '../../support/social.js';

const { idps } = useSocial();
const AUTH_PUBLIC_URL = 'https://id.example.test/shop';

test('passkeys() takes from AUTH_PUBLIC_URL only what its own settings leave open', () => {
  const party = (settings: Record<string, string>) => {
    const reader: any = {
      text: (name: string) => settings[name],
      list: (name: string) => settings[name]?.split(',') ?? [],
      problem: (_: string, text: string) => expect(text).toBeUndefined(),
    };
    const { id, origins } = readRelyingParty({}, reader, AUTH_PUBLIC_URL);
    return [id, ...origins];
  };
  expect(party({})).toEqual(['id.example.test', 'https://id.example.test']);
  const own = { AUTH_PASSKEY_RP_ID: 'example.test' };
  expect(party(own)).toEqual(['example.test', 'https://id.example.test']);
  expect(party({ ...own, AUTH_PASSKEY_ORIGINS: 'https://app.example.test' })).toEqual([
    'example.test',
    'https://app.example.test',
  ]);
  expect(() =>
    configured({ AUTH_PUBLIC_URL: 'http://127.0.0.1:3000' }, { features: [passkeys()] }),
  ).toThrow('the host of AUTH_PUBLIC_URL');
});

test.each([
  [
    'pages()',
    startPages.bind(null, {}),
    {},
    `${AUTH_PUBLIC_URL}/api/auth`,
    `${AUTH_PUBLIC_URL}/api/auth/ui/social`,
  ],
  [
    'no pages()',
    startApp.bind(null, 'express'),
    {},
    `${AUTH_PUBLIC_URL}/api/auth`,
    'https://id.example.test/',
  ],
  [
    'pages() and settings of its own',
    startPages.bind(null, {}),
    { AUTH_SOCIAL_BASE_URL: 'https://api.example.test/api', AUTH_SOCIAL_RETURN_URL: '/back' },
    'https://api.example.test/api/auth',
    'https://api.example.test/back',
  ],
])('the addresses of social() with %s', async (name, start, settings, routes, returnPage) => {
  const { get } = await start({
    settings: { AUTH_PUBLIC_URL, ...settings },
    options: { features: [social({ providers: [providerFor(idps[0])] })] },
    before: (app) => app.setGlobalPrefix('api'),
  });
  expect((await get('/api/auth/social')).body.providers[0].url).toBe(`${routes}/social/test`);
  const refusal = '?social_error=invalid_request';
  await get('/api/auth/social/test/callback').expect('Location', returnPage + refusal);
  const { location } = (await get('/api/auth/social/test?returnUrl=pages&ticket=none')).headers;
  expect(location).toBe((name === 'no pages()' ? returnPage : `${routes}/ui/social`) + refusal);
});
