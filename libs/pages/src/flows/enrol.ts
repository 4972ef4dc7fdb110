import { hasPasskeys, passkeys, totp } from '../api.js';
import { meaning, wrongCode } from '../errors.js';
import { can, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { askInCard } from '../ui/card.js';
import { actions, askInDialog } from '../ui/dialog.js';
import { element, group, link } from '../ui/dom.js';
import { codeField } from '../ui/fields.js';
import { form } from '../ui/form.js';
import { icon } from '../ui/icons.js';
import { secretBox, showRecoveryCodes } from './secrets.js';
import { signOut } from './session.js';
import { withStepUp } from './step-up.js';
import { addCredential } from './verify-first.js';

export async function enrolApp(): Promise<void> {
  const { secret, uri, qr } = await addCredential(totp.setUp);
  const src = `data:image/svg+xml,${encodeURIComponent(qr)}`;
  const turnOn = (code: string): Promise<string[]> =>
    withStepUp(() => totp.confirm(code))
      .catch(wrongCode)
      .catch(meaning('invalid_request', 'errorCode', 'code'));
  const codes = await askInDialog<string[]>((step) => ({
    title: t('totpSetUpTitle'),
    lead: t('totpSetUpLead'),
    body: [
      element('img', { src, class: 'qr', alt: t('qrCode'), width: '176', height: '176' }),
      secretBox(secret),
      group('more on-touch', link(uri, t('openInApp'))),
      form(
        (fields) => turnOn(fields('code')).then(step.done),
        codeField(),
        actions(step, submit(t('turnOn'))),
      ),
    ],
  }));
  await showRecoveryCodes(codes);
}

export async function enrolPasskey(): Promise<void> {
  await showRecoveryCodes(await addCredential(() => passkeys.enrol()));
}

/** For a user who cannot go on without a second factor. */
export function askToEnrol(ask = askInCard): Promise<unknown> {
  return ask(({ done }) => ({
    icon: 'shield',
    title: t('enrolTitle'),
    lead: t('enrolLead'),
    body: [
      group(
        'choices',
        can('totp') && button([icon('app'), t('enrolApp')], () => enrolApp().then(done)),
        can('passkeys') &&
          (hasPasskeys
            ? button([icon('key'), t('addPasskey')], () => enrolPasskey().then(done))
            : element('p', { class: 'hint more' }, t('passkeysUnsupported'))),
      ),
    ],
    footer: [button(t('signOut'), () => signOut(), 'plain')],
  }));
}
