import { type ApiKeyInfo, apiKeys } from '../api.js';
import { meaning } from '../errors.js';
import { showOnce } from '../flows/secrets.js';
import { withStepUp } from '../flows/step-up.js';
import { addCredential } from '../flows/verify-first.js';
import { day, days } from '../formats.js';
import { can, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { actions, askInDialog, confirm } from '../ui/dialog.js';
import { element } from '../ui/dom.js';
import { field, labelled } from '../ui/fields.js';
import { type Fields, form } from '../ui/form.js';
import { icon } from '../ui/icons.js';
import { list, type Row, section } from '../ui/sections.js';
import type { Section } from './context.js';

const LIFETIMES = [7, 30, 90];

export function keyRow(
  key: ApiKeyInfo,
  revoke: () => Promise<void>,
  then: () => Promise<void>,
): Row {
  const { name, hint, lastUsedAt, expiresAt } = key;
  const question = {
    title: t('revokeKeyTitle'),
    lead: t('revokeKeyLead', { name }),
    label: t('revoke'),
  };
  return {
    picture: icon('key'),
    title: name,
    details: [
      `${hint}…`,
      lastUsedAt ? t('lastUsed', { time: day(lastUsedAt) }) : t('neverUsed'),
      expiresAt && t('expires', { time: day(expiresAt) }),
    ],
    actions: [button(t('revoke'), () => confirm(question, revoke).then(then), 'quiet bad')],
  };
}

async function create(): Promise<void> {
  const send = (fields: Fields): Promise<{ key: string }> =>
    addCredential(() =>
      apiKeys.create({ name: fields('name'), expiresIn: fields('lifetime') || undefined }),
    ).catch(meaning('invalid_request', 'errorKeyLifetime'));
  const lifetime = element(
    'select',
    { name: 'lifetime' },
    ...LIFETIMES.map((count) =>
      element('option', { value: `${count}d`, selected: count === 30 }, days(count)),
    ),
    element('option', { value: '' }, t('keyLifetimeLongest')),
  );
  const { key } = await askInDialog<{ key: string }>((step) => ({
    title: t('createKey'),
    body: [
      form(
        (fields) => send(fields).then(step.done),
        field(t('name'), { name: 'name', maxlength: '64' }),
        labelled(t('keyLifetime'), lifetime),
        actions(step, submit(t('create'))),
      ),
    ],
  }));
  await showOnce(t('newKeyTitle'), t('newKeyLead'), key);
}

export const apiKeysSection: Section = async ({ changed }) => {
  if (!can('apiKeys')) return undefined;
  const rows = (await apiKeys.list()).map((key) =>
    keyRow(
      key,
      () => withStepUp(() => apiKeys.revoke(key.id)),
      () => changed('keyRevoked'),
    ),
  );
  return section(
    'apiKeys',
    t('apiKeysLead'),
    list(rows, t('noApiKeys')),
    button(t('createKey'), () => create().then(() => changed())),
  );
};
