import { hasPasskeys, type PasskeyInfo, passkeys } from '../api.js';
import { enrolPasskey } from '../flows/enrol.js';
import { withStepUp } from '../flows/step-up.js';
import { day } from '../formats.js';
import { can, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { actions, askInDialog, confirm } from '../ui/dialog.js';
import { element } from '../ui/dom.js';
import { field } from '../ui/fields.js';
import { form } from '../ui/form.js';
import { icon } from '../ui/icons.js';
import { list, section } from '../ui/sections.js';
import type { Section } from './context.js';

const rename = ({ id, name: value }: PasskeyInfo): Promise<unknown> =>
  askInDialog((step) => ({
    title: t('renamePasskeyTitle'),
    body: [
      form(
        (fields) => withStepUp(() => passkeys.rename(id, fields('name'))).then(step.done),
        field(t('name'), { name: 'name', maxlength: '64', value }),
        actions(step, submit(t('save'))),
      ),
    ],
  }));

const remove = ({ id, name }: PasskeyInfo): Promise<void> =>
  confirm(
    { title: t('removePasskeyTitle'), lead: t('removePasskeyLead', { name }), label: t('remove') },
    () => withStepUp(() => passkeys.remove(id)),
  );

export const passkeysSection: Section = async ({ changed }) => {
  if (!can('passkeys')) return undefined;
  const rows = (await passkeys.list()).map((key) => ({
    picture: icon('key'),
    title: key.name,
    details: [
      t('added', { time: day(key.createdAt) }),
      key.lastUsedAt && t('lastUsed', { time: day(key.lastUsedAt) }),
    ],
    actions: [
      button(t('rename'), () => rename(key).then(() => changed()), 'quiet'),
      button(t('remove'), () => remove(key).then(() => changed()), 'quiet bad'),
    ],
  }));
  return section(
    'passkeys',
    t('passkeysLead'),
    list(rows, t('noPasskeys')),
    hasPasskeys
      ? button(t('addPasskey'), () => enrolPasskey().then(() => changed('passkeyAdded')))
      : element('p', { class: 'empty' }, t('passkeysUnsupported')),
  );
};
