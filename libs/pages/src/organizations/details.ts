import { allOrganizations, type OrganizationInfo, organizations } from '../api.js';
import { Problem } from '../errors.js';
import { needsFactor, proveFactor } from '../flows/need-factor.js';
import { roleName } from '../formats.js';
import { pageUrl, site, t } from '../site.js';
import { button } from '../ui/buttons.js';
import { type Child, element, link } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { section } from '../ui/sections.js';
import type { View } from '../ui/shell.js';
import type { OrganizationContext, Section } from './context.js';
import { deleteSection, leaveSection } from './exits.js';
import { invitationsSection } from './invitations.js';
import { membersSection } from './members.js';
import { settingsSection } from './settings.js';

type Page = Omit<OrganizationContext, 'organization'>;

const SECTIONS: Section[] = [
  membersSection,
  invitationsSection,
  settingsSection,
  leaveSection,
  deleteSection,
];

const viewOf = ({ name, role }: OrganizationInfo, body: Child[]): View => ({
  title: name,
  lead: t('yourRole', { role: roleName(role) }),
  back: site.returnTo
    ? undefined
    : link(pageUrl('organizations'), icon('back'), t('allOrganizations')),
  body,
});

/** For a member who has yet to use the second factor that it requires. */
async function locked(id: string, { send, changed }: Page): Promise<View> {
  const organization = (await allOrganizations()).find((one) => one.id === id);
  if (!organization) throw new Problem('errorNotMember');
  return viewOf(organization, [
    section(
      'factorTitle',
      undefined,
      element('p', { class: 'empty' }, t('factorNeededLead')),
      button(t('continue'), () => proveFactor().then(() => changed()), 'primary'),
    ),
    leaveSection({ organization, send }),
  ]);
}

export async function details(id: string, page: Page): Promise<View> {
  try {
    const organization = await organizations.get(id);
    const context = { ...page, organization };
    return viewOf(organization, await Promise.all(SECTIONS.map(async (one) => one(context))));
  } catch (error) {
    if (!needsFactor(error)) throw error;
    return locked(id, page);
  }
}
