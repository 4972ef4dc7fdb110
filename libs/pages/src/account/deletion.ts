import { account } from '../api.js';
import { signOut } from '../flows/session.js';
import { withStepUp } from '../flows/step-up.js';
import { can, t } from '../site.js';
import { button } from '../ui/buttons.js';
import { confirm } from '../ui/dialog.js';
import { element } from '../ui/dom.js';
import { section } from '../ui/sections.js';
import type { Section } from './context.js';

const remove = (): Promise<never> =>
  confirm(
    { title: t('deleteAccountTitle'), lead: t('deleteAccountLead'), label: t('deleteForGood') },
    () => withStepUp(() => signOut(() => account.deleteAccount(), 'accountDeleted')),
  );

export const deletionSection: Section = () =>
  can('deleteAccount') &&
  section(
    'deleteAccount',
    undefined,
    element('p', { class: 'empty' }, t('deleteAccountLead')),
    button(t('deleteAccount'), remove, 'secondary bad'),
  );
