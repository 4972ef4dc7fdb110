import { type OrganizationInfo, organizations } from '../api.js';
import { addCredential } from '../flows/verify-first.js';
import { roleName } from '../formats.js';
import { organizationUrl, t } from '../site.js';
import { button } from '../ui/buttons.js';
import { pagedList } from '../ui/paged-list.js';
import { avatar, type Row, section } from '../ui/sections.js';
import type { View } from '../ui/shell.js';
import { askForName } from './fields.js';

const rowOf = ({ id, name, role }: OrganizationInfo): Row => ({
  picture: avatar(name),
  title: name,
  href: organizationUrl(id),
  details: [roleName(role)],
});

async function create(): Promise<void> {
  const { id } = await askForName({ title: t('createOrganization'), label: t('create') }, (name) =>
    addCredential(() => organizations.create({ name })),
  );
  location.assign(organizationUrl(id));
}

export async function overview(): Promise<View> {
  const rows = await pagedList(
    'organizations',
    async (cursor) => {
      const { organizations: found, next } = await organizations.list({ cursor });
      return { rows: found.map(rowOf), next };
    },
    t('noOrganizations'),
  );
  return {
    title: t('organizations'),
    lead: t('organizationsLead'),
    body: [section('yourOrganizations', undefined, rows, button(t('createOrganization'), create))],
  };
}
