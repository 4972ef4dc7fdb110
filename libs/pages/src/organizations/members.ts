import { type MemberInfo, organizations } from '../api.js';
import { day, roleName } from '../formats.js';
import { can, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { actions, askInDialog, confirm } from '../ui/dialog.js';
import { badge } from '../ui/dom.js';
import { form } from '../ui/form.js';
import { pagedList } from '../ui/paged-list.js';
import { avatar, type Row, section } from '../ui/sections.js';
import type { OrganizationContext, Section } from './context.js';
import { OWNER, roleField } from './fields.js';

type Act = (context: OrganizationContext, member: MemberInfo) => Promise<void>;

/** The address comes first, since anyone can take another member's name. */
const nameOf = ({ email, name, userId }: MemberInfo): string => email ?? name ?? userId;

const changeRole: Act = async ({ organization, send, changed }, member) => {
  const save = (role: string): Promise<void> =>
    send(() => organizations.setRole(organization.id, member.userId, role));
  await askInDialog((step) => ({
    title: t('changeRole'),
    lead: t('changeRoleLead', { name: nameOf(member), organization: organization.name }),
    body: [
      form(
        (fields) => save(fields('role')).then(step.done),
        roleField(t('role'), organization.assignableRoles, member.role),
        actions(step, submit(t('save'))),
      ),
    ],
  }));
  await changed('roleSaved');
};

const transfer: Act = async ({ organization, send, changed }, member) => {
  const lesser = organization.assignableRoles.filter((role) => role !== OWNER);
  const save = (role: string): Promise<void> =>
    send(() => organizations.transfer(organization.id, member.userId, { role }));
  await askInDialog((step) => ({
    title: t('transferTitle'),
    lead: t('transferLead', { name: nameOf(member), organization: organization.name }),
    body: [
      form(
        (fields) => save(fields('role')).then(step.done),
        roleField(t('yourNewRole'), lesser, 'admin'),
        actions(step, submit(t('transfer'), 'danger')),
      ),
    ],
  }));
  await changed('transferred');
};

const remove: Act = async ({ organization, send, changed }, member) => {
  const lead = t('removeMemberLead', { name: nameOf(member), organization: organization.name });
  await confirm({ title: t('removeMemberTitle'), lead, label: t('remove') }, () =>
    send(() => organizations.removeMember(organization.id, member.userId)),
  );
  await changed('memberRemoved');
};

function rowOf(context: OrganizationContext, member: MemberInfo): Row {
  const { can: may, assignableRoles } = context.organization;
  const { userId, name, email, role, joinedAt } = member;
  const isSelf = userId === context.userId;
  const isInReach = assignableRoles.includes(role);
  return {
    picture: avatar(name ?? nameOf(member)),
    title: nameOf(member),
    badges: [badge(roleName(role)), isSelf && badge(t('you'), 'good')],
    details: [email && name, t('joined', { time: day(joinedAt) })],
    actions: [
      may.changeRoles &&
        isInReach &&
        assignableRoles.length > 1 &&
        button(t('changeRole'), () => changeRole(context, member), 'quiet'),
      may.transfer &&
        can('transfer') &&
        !isSelf &&
        role !== OWNER &&
        button(t('transfer'), () => transfer(context, member), 'quiet'),
      may.removeMembers &&
        isInReach &&
        !isSelf &&
        button(t('remove'), () => remove(context, member), 'quiet bad'),
    ],
  };
}

export const membersSection: Section = async (context) => {
  const { id, memberCount } = context.organization;
  const rows = await pagedList(
    'members',
    async (cursor) => {
      const { members, next } = await organizations.listMembers(id, { cursor });
      return { rows: members.map((member) => rowOf(context, member)), next };
    },
    t('none'),
  );
  return section('members', t('memberCount', { count: memberCount }), rows);
};
