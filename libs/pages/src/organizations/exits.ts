// Leaving and deleting. Both end on the list of the user's organizations.
import { type OrganizationInfo, organizations } from '../api.js';
import { flash } from '../memory.js';
import { leaveFor, pageUrl, t, type TextKey } from '../site.js';
import { button } from '../ui/buttons.js';
import { confirm } from '../ui/dialog.js';
import { element } from '../ui/dom.js';
import { section } from '../ui/sections.js';
import type { OrganizationContext, Section } from './context.js';

function toOverview(key: TextKey): Promise<never> {
  flash.set({ key });
  return leaveFor(pageUrl('organizations'));
}

/** It needs no details, which a member without a required second factor cannot get. */
export function leaveSection({
  organization: { id, name },
  send,
}: Pick<OrganizationContext, 'send'> & { organization: OrganizationInfo }): HTMLElement {
  const lead = t('leaveLead', { organization: name });
  const leave = (): Promise<never> =>
    confirm({ title: t('leaveTitle'), lead, label: t('leave') }, () =>
      send(() => organizations.leave(id)).then(() => toOverview('organizationLeft')),
    );
  return section(
    'leaveOrganization',
    undefined,
    element('p', { class: 'empty' }, lead),
    button(t('leaveOrganization'), leave, 'secondary bad'),
  );
}

export const deleteSection: Section = ({ organization: { id, name, can: may }, send }) => {
  const lead = t('deleteOrganizationLead', { organization: name });
  const remove = (): Promise<never> =>
    confirm({ title: t('deleteOrganizationTitle'), lead, label: t('deleteForGood') }, () =>
      send(() => organizations.delete(id)).then(() => toOverview('organizationDeleted')),
    );
  return (
    may.delete &&
    section(
      'deleteOrganization',
      undefined,
      element('p', { class: 'empty' }, lead),
      button(t('deleteOrganization'), remove, 'secondary bad'),
    )
  );
};
