import { allOrganizations, type ApiKeyInfo, apiKeys, type OrganizationInfo } from '../api.js';
import { meaning } from '../errors.js';
import { showOnce } from '../flows/secrets.js';
import { withStepUp } from '../flows/step-up.js';
import { addCredential } from '../flows/verify-first.js';
import { alphabetically, day, days } from '../formats.js';
import { can, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { actions, askInDialog, confirm } from '../ui/dialog.js';
import { field, type Option, selectField } from '../ui/fields.js';
import { type Fields, form } from '../ui/form.js';
import { icon } from '../ui/icons.js';
import { list, type Row, section } from '../ui/sections.js';
import type { Section } from './context.js';

const LIFETIMES = [7, 30, 90];

export function keyRow(
  key: ApiKeyInfo,
  revoke: () => Promise<void>,
  then: () => Promise<void>,
  known: OrganizationInfo[] = [],
): Row {
  const { name, hint, lastUsedAt, expiresAt } = key;
  const organization = known.find(({ id }) => id === key.organization)?.name ?? key.organization;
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
      organization && t('keyScopeOne', { organization }),
      lastUsedAt ? t('lastUsed', { time: day(lastUsedAt) }) : t('neverUsed'),
      expiresAt && t('expires', { time: day(expiresAt) }),
    ],
    actions: [button(t('revoke'), () => confirm(question, revoke).then(then), 'quiet bad')],
  };
}

async function create(known: OrganizationInfo[]): Promise<void> {
  const send = (fields: Fields): Promise<{ key: string }> =>
    addCredential(() =>
      apiKeys.create({
        name: fields('name'),
        expiresIn: fields('lifetime') || undefined,
        organization: fields('organization') || undefined,
      }),
    ).catch(meaning('invalid_request', 'errorKeyLifetime'));
  const lifetimes = LIFETIMES.map((count): Option => [`${count}d`, days(count)]);
  const scopes = known
    .toSorted((a, b) => alphabetically(a.name, b.name))
    .map(({ id, name }): Option => [id, t('keyScopeOne', { organization: name })]);
  const { key } = await askInDialog<{ key: string }>((step) => ({
    title: t('createKey'),
    body: [
      form(
        (fields) => send(fields).then(step.done),
        field(t('name'), { name: 'name', maxlength: '64' }),
        selectField(
          t('keyLifetime'),
          'lifetime',
          [...lifetimes, ['', t('keyLifetimeLongest')]],
          '30d',
        ),
        scopes.length > 0 &&
          selectField(t('keyScope'), 'organization', [['', t('keyScopeAll')], ...scopes]),
        actions(step, submit(t('create'))),
      ),
    ],
  }));
  await showOnce(t('newKeyTitle'), t('newKeyLead'), key);
}

export const apiKeysSection: Section = async ({ changed }) => {
  if (!can('apiKeys')) return undefined;
  const [keys, known] = await Promise.all([apiKeys.list(), allOrganizations()]);
  const rows = keys.map((key) =>
    keyRow(
      key,
      () => withStepUp(() => apiKeys.revoke(key.id)),
      () => changed('keyRevoked'),
      known,
    ),
  );
  return section(
    'apiKeys',
    t('apiKeysLead'),
    list(rows, t('noApiKeys')),
    button(t('createKey'), () => create(known).then(() => changed())),
  );
};
