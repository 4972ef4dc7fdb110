import { expect, test } from '@jest/globals';
import { passkeys } from 'nest-gatehouse/passkeys';
import { TestAuthenticator } from 'nest-gatehouse/testing';
import { INFO, openPasskeys, ORIGIN } from '../../support/passkeys.js';

test('a wildcard admits subdomains under its own scheme and port, and nothing else', async () => {
  const android = `android:apk-key-hash:${'aB'.repeat(21)}c`;
  const origins = ['https://*.shops.example.com', android];
  const app = await openPasskeys({}, { features: [passkeys({ rpId: 'example.com', origins })] });
  const { id } = await app.core.accounts.create({ email: 'ann@example.com' });
  const device = new TestAuthenticator('https://acme.shops.example.com');
  await app.add(await app.signedIn(id), device);
  const login = async (origin: unknown) => app.login(await app.answer(device, { origin }));
  for (const origin of ['https://b.shops.example.com', 'https://a.b.shops.example.com', android])
    expect((await login(origin)).user.id).toBe(id);
  for (const origin of [
    'https://shops.example.com',
    'https://evilshops.example.com',
    'https://a.shops.example.com.evil.test',
    'https://evil.test/.shops.example.com',
    'https://a.shops.example.com:8443',
    'http://a.shops.example.com',
    'https://*.shops.example.com',
    ['https://a.shops.example.com'],
    android.toLowerCase(),
  ])
    await expect(login(origin)).rejects.toMatchObject({ reason: 'passkey_invalid' });
});

test('unknown transports are stored and offered back, within a bound', async () => {
  const { core, service, signedIn } = await openPasskeys();
  let count = 0;
  const stored = async (transports: unknown) => {
    const { id } = await core.accounts.create({ email: `user${count++}@example.com` });
    const caller = await signedIn(id);
    const made = new TestAuthenticator(ORIGIN).create(
      (await service.registerOptions(caller, INFO)) as any,
    );
    const credential = { ...made, response: { ...made.response, transports } };
    const { admission } = await service.register(caller, { credential, name: 'Key' }, INFO);
    const next: any = await service.registerOptions(
      await core.verifier.verify(admission.accessToken),
      INFO,
    );
    return next.excludeCredentials[0].transports;
  };
  expect(await stored(['usb', 'uwb', 'usb', 7, '', 'a\0b', 'x'.repeat(65)])).toEqual([
    'usb',
    'uwb',
  ]);
  expect(await stored(Array.from({ length: 17 }, (_, index) => `t${index}`))).toHaveLength(16);
  expect(await stored('usb')).toEqual([]);
});
