import { passkeys, totp } from '../api.js';
import { enrolApp } from '../flows/enrol.js';
import { showRecoveryCodes } from '../flows/secrets.js';
import { withStepUp } from '../flows/step-up.js';
import { can, t } from '../site.js';
import { button } from '../ui/buttons.js';
import { confirm } from '../ui/dialog.js';
import { badge } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { row, section } from '../ui/sections.js';
import type { Section } from './context.js';

const turnOff = (): Promise<void> =>
  confirm({ title: t('totpOffTitle'), lead: t('totpOffLead'), label: t('turnOff') }, () =>
    withStepUp(totp.remove),
  );

const renewCodes = (): Promise<void> =>
  confirm({ title: t('renewCodesTitle'), lead: t('renewCodesLead'), label: t('renewCodes') }, () =>
    withStepUp(passkeys.renewRecoveryCodes),
  ).then(showRecoveryCodes);

export const factorsSection: Section = async ({ changed }) => {
  const [app, keys, count] = await Promise.all([
    can('totp') ? totp.status() : undefined,
    can('passkeys') ? passkeys.list() : [],
    can('recoveryCodes') ? passkeys.recoveryCodesLeft() : undefined,
  ]);
  const hasCodes = count !== undefined && (app?.enabled === true || keys.length > 0);
  const andRedraw = (action: () => Promise<void>) => () => action().then(() => changed());
  if (!app && !hasCodes) return undefined;
  return section(
    'factorTitle',
    t('factorsLead'),
    app &&
      row({
        picture: icon('app'),
        title: t('totp'),
        badges: [app.enabled ? badge(t('totpOn'), 'good') : badge(t('totpOff'))],
        actions: [
          app.enabled
            ? button(t('turnOff'), andRedraw(turnOff), 'quiet bad')
            : button(t('setUp'), andRedraw(enrolApp), 'quiet'),
        ],
      }),
    hasCodes &&
      row({
        picture: icon('shield'),
        title: t('recoveryCodes'),
        details: [t('recoveryCodesLeft', { count })],
        actions: [button(t('renewCodes'), andRedraw(renewCodes), 'quiet')],
      }),
  );
};
