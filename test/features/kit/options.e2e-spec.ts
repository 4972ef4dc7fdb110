import { expect, test } from '@jest/globals';
import { AuthModule } from 'nest-gatehouse';
import { apiKeys, ApiKeyService } from 'nest-gatehouse/api-keys';
import { totp } from 'nest-gatehouse/totp';
import { answer, configModule, startApp, startModule } from '../../support/app.js';
import { restorableStore } from '../../support/core.js';
import { OTHER_SECRET, SECRET } from '../../support/tools.js';

const issuer = 'Shop';
const settings = { AUTH_DATA_KEYS: OTHER_SECRET };

test.each<[string, any, string]>([
  ['is not called', [apiKeys], 'features must be a list of what the feature functions return'],
  ['is not in a list', apiKeys(), 'features must be a list'],
  ['is there twice', [apiKeys(), apiKeys()], 'more than once'],
])('a feature that %s stops start-up', (_, features, message) => {
  expect(() => AuthModule.forRoot({ features })).toThrow(message);
});

test('features stand beside the factory, and are refused from inside it', async () => {
  const start = (options: any) =>
    startModule('express', { imports: [configModule(), AuthModule.forRootAsync(options)] });
  await expect(start({ useFactory: () => ({ features: [apiKeys()] }) })).rejects.toThrow(
    'Give "features" to AuthModule.forRootAsync beside useFactory',
  );
  const { app, get } = await start({
    useFactory: () => ({}),
    routes: { prefix: 'id' },
    features: [apiKeys()],
  });
  expect(app.get(ApiKeyService)).toBeInstanceOf(ApiKeyService);
  expect(await answer(get('/id/api-keys'))).toBe('401 token_missing');
});

test("a feature's problems join the one start-up message", async () => {
  await expect(
    startApp('express', {
      settings: { JWT_EXPIRES_IN: 'soon' },
      options: { features: [totp({ issuer })] },
    }),
  ).rejects.toThrow(/JWT_EXPIRES_IN[^]*AUTH_DATA_KEYS is needed/);
});

test('the signing key cannot be the data key', async () => {
  await expect(startApp('express', { settings: { AUTH_DATA_KEYS: SECRET } })).rejects.toThrow(
    'AUTH_DATA_KEYS holds JWT_SECRET',
  );
});

test('a store that was written against 0.1.0 serves, but not a feature', async () => {
  const { store } = restorableStore();
  const { get, token } = await startApp('express', { options: { store, routes: true } });
  await get('/auth/me', await token()).expect(200);
  await expect(
    startApp('express', { settings, options: { store, features: [totp({ issuer })] } }),
  ).rejects.toThrow('The store has no "records", which totp cannot do without');
});
