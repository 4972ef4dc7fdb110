import { totp } from './api.js';
import { confirm, dialog, showCodes } from './dialog.js';
import { button, card, codeField, element, form, group, submit, text } from './dom.js';
import { withStepUp } from './step-up.js';
import { addCredential } from './verify-first.js';

export async function totpCard() {
  const body = element('div', {});

  async function setUp() {
    const { secret, qr } = await addCredential(totp.setUp);
    const src = `data:image/svg+xml,${encodeURIComponent(qr)}`;
    const codes = await dialog('Set up your app', (done) => [
      text('Scan this with an authenticator app, or type the key into it.'),
      element('img', { src, alt: 'QR code of the key', width: 200, height: 200 }),
      element('pre', {}, secret),
      form(
        ({ code }) => withStepUp(() => totp.confirm(code)).then(done),
        codeField('Code from the app'),
        submit('Turn on'),
      ),
    ]);
    await showCodes(codes);
    await load();
  }

  const renew = () => withStepUp(totp.renewRecoveryCodes).then(showCodes).then(load);

  async function remove() {
    await confirm(
      'Turn the app off?',
      'Its codes stop working. So do your recovery codes, unless you have a passkey.',
      'Turn off',
    );
    await withStepUp(totp.remove);
    await load();
  }

  async function load() {
    const { enabled, recoveryCodesLeft } = await totp.status();
    body.replaceChildren(
      text(
        enabled
          ? `On. Recovery codes left: ${recoveryCodesLeft}.`
          : 'Ask for a code at each login.',
      ),
      enabled
        ? group('row', button('New recovery codes', renew), button('Turn off', remove))
        : button('Set up', setUp, ''),
    );
  }

  await load();
  return card('Authenticator app', body);
}
