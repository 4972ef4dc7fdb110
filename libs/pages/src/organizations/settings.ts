import { organizations } from '../api.js';
import { hasFactors } from '../flows/need-factor.js';
import { t } from '../site.js';
import { button } from '../ui/buttons.js';
import { confirm } from '../ui/dialog.js';
import { badge } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { avatar, row, section } from '../ui/sections.js';
import type { Section } from './context.js';
import { askForName } from './fields.js';

/** The title, the lead and the label of each question. */
const REQUIRE = ['requireFactorTitle', 'requireFactorLead', 'requireFactor'] as const;
const STOP = [
  'stopRequiringFactorTitle',
  'stopRequiringFactorLead',
  'stopRequiringFactor',
] as const;

export const settingsSection: Section = ({ organization, send, changed }) => {
  const { id, name, requireSecondFactor: isRequired, can: may } = organization;
  const [title, lead, label] = isRequired ? STOP : REQUIRE;
  async function rename(): Promise<void> {
    await askForName(
      { title: t('renameOrganizationTitle'), label: t('save'), value: name },
      (typed) => send(() => organizations.update(id, { name: typed })),
    );
    await changed('settingsSaved');
  }
  async function toggle(): Promise<void> {
    await confirm({ title: t(title), lead: t(lead, { organization: name }), label: t(label) }, () =>
      send(() => organizations.update(id, { requireSecondFactor: !isRequired })),
    );
    await changed('settingsSaved');
  }
  return (
    may.update &&
    section(
      'settings',
      undefined,
      row({ picture: avatar(name), title: name, actions: [button(t('rename'), rename, 'quiet')] }),
      hasFactors &&
        row({
          picture: icon('shield'),
          title: t('factorTitle'),
          badges: [isRequired ? badge(t('factorRequired'), 'good') : badge(t('factorNotRequired'))],
          actions: [button(t(label), toggle, 'quiet')],
        }),
    )
  );
};
