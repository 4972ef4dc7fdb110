import { type InvitationInfo, organizations } from '../api.js';
import { day, roleName } from '../formats.js';
import { can, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { actions, askInDialog, confirm } from '../ui/dialog.js';
import { badge } from '../ui/dom.js';
import { emailField } from '../ui/fields.js';
import { type Fields, form } from '../ui/form.js';
import { icon } from '../ui/icons.js';
import { pagedList } from '../ui/paged-list.js';
import { type Row, section } from '../ui/sections.js';
import type { OrganizationContext, Section } from './context.js';
import { roleField } from './fields.js';

async function invite({ organization, send, changed }: OrganizationContext): Promise<void> {
  const save = (fields: Fields): Promise<void> =>
    send(() =>
      organizations.invite(organization.id, { email: fields('email'), role: fields('role') }),
    );
  await askInDialog((step) => ({
    title: t('invite'),
    lead: t('inviteLead', { organization: organization.name }),
    body: [
      form(
        (fields) => save(fields).then(step.done),
        emailField(t('email'), 'off'),
        roleField(t('role'), organization.assignableRoles, 'member'),
        actions(step, submit(t('sendInvitation'))),
      ),
    ],
  }));
  await changed('invitationSent');
}

function rowOf(
  { organization, send, changed }: OrganizationContext,
  { id, email, role, expiresAt }: InvitationInfo,
): Row {
  async function resend(): Promise<void> {
    await send(() => organizations.resendInvitation(organization.id, id));
    await changed('invitationResent');
  }
  async function cancel(): Promise<void> {
    const lead = t('cancelInvitationLead', { email });
    await confirm({ title: t('cancelInvitationTitle'), lead, label: t('revoke') }, () =>
      send(() => organizations.cancelInvitation(organization.id, id)),
    );
    await changed('invitationCancelled');
  }
  const isInReach = organization.assignableRoles.includes(role);
  return {
    picture: icon('mail'),
    title: email,
    badges: [badge(roleName(role))],
    details: [t('expires', { time: day(expiresAt) })],
    actions: [
      isInReach && can('resendInvitation') && button(t('resend'), resend, 'quiet'),
      isInReach && can('cancelInvitation') && button(t('revoke'), cancel, 'quiet bad'),
    ],
  };
}

export const invitationsSection: Section = async (context) => {
  const { id, can: may, assignableRoles } = context.organization;
  if (!may.invite || !can('invite')) return undefined;
  const rows = await pagedList(
    'invitations',
    async (cursor) => {
      const { invitations, next } = await organizations.listInvitations(id, { cursor });
      return { rows: invitations.map((invitation) => rowOf(context, invitation)), next };
    },
    t('noInvitations'),
  );
  return section(
    'invitations',
    t('invitationsLead'),
    rows,
    assignableRoles.length > 0 && button(t('invite'), () => invite(context)),
  );
};
