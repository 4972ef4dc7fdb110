import { keyRow } from '../account/api-keys.js';
import { type Session, sessionRow } from '../account/sessions.js';
import { type ApiKeyInfo, auth, type Profile } from '../api.js';
import { can, site, t, type TextKey } from '../site.js';
import { button, linkButton, submit } from '../ui/buttons.js';
import { confirm } from '../ui/dialog.js';
import { type Child, element, group } from '../ui/dom.js';
import { field } from '../ui/fields.js';
import { form } from '../ui/form.js';
import { icon } from '../ui/icons.js';
import { avatar, list, row, section } from '../ui/sections.js';
import { nameOf, statusOf } from './user-list.js';

export interface UserDetails {
  user: Profile;
  sessions: Session[];
  factors: string[];
  keys: ApiKeyInfo[];
}

type Changed = (message: TextKey) => Promise<void>;

const FACTORS: Record<string, TextKey> = { totp: 'totp', passkey: 'passkeys' };

export const routeOf = (id: string): string => `admin/users/${encodeURIComponent(id)}`;

function rolesSection({ id, roles }: Profile, known: string[], changed: Changed): HTMLElement {
  const boxes = [...new Set([...known, ...roles])].map((value) => {
    const checked = roles.includes(value);
    return element(
      'label',
      {},
      element('input', { type: 'checkbox', name: 'role', value, checked }),
      value,
    );
  });
  async function save(data: FormData): Promise<void> {
    const other = (data.get('other') as string).trim();
    const chosen = new Set([...data.getAll('role'), ...(other ? [other] : [])]);
    await auth.request('PUT', `${routeOf(id)}/roles`, { roles: [...chosen] });
    await changed('rolesSaved');
  }
  return section(
    'roles',
    t('rolesLead'),
    form(
      (_, data) => save(data),
      group('checks', ...boxes),
      field(t('otherRole'), { name: 'other', required: false, autocapitalize: 'none' }),
      submit(t('saveRoles'), 'secondary'),
    ),
  );
}

export function userSections(details: UserDetails, roles: string[], changed: Changed): Child[] {
  const { user, sessions, factors, keys } = details;
  const isSelf = user.id === auth.getState().user?.id;
  const call = (method: string, path: string) => () =>
    auth.request(method, routeOf(user.id) + path);
  const andSay = (action: () => Promise<void>, message: TextKey) => () =>
    action().then(() => changed(message));
  function dangerous(
    name: TextKey,
    lead: TextKey,
    action: () => Promise<void>,
    message: TextKey,
  ): Child {
    const question = { title: t(name), lead: t(lead, { name: nameOf(user) }), label: t(name) };
    return button(
      t(name),
      andSay(() => confirm(question, action), message),
      'secondary bad',
    );
  }
  /** Owning an organization must not save anyone from a ban, so the refusal becomes a second question. */
  async function disable(): Promise<void> {
    try {
      await call('POST', '/disable')();
    } catch (error) {
      if ((error as { reason?: string }).reason !== 'last_owner') throw error;
      const lead = t('disableOwnerLead', { name: nameOf(user) });
      await confirm({ title: t('disableOwner'), lead, label: t('disableOwner') }, () =>
        auth.request('POST', `${routeOf(user.id)}/disable`, { evenIfLastOwner: true }),
      );
    }
  }

  const factorRows = factors.map((name) => ({
    picture: icon('shield'),
    title: FACTORS[name] ? t(FACTORS[name]) : name,
  }));
  const sessionRows = sessions.map((session) => {
    const end = call('DELETE', `/sessions/${encodeURIComponent(session.id)}`);
    return sessionRow(session, andSay(end, 'sessionEnded'));
  });
  const keyRows = keys.map((key) =>
    keyRow(key, call('DELETE', `/keys/${encodeURIComponent(key.id)}`), () => changed('keyRevoked')),
  );
  const page = !isSelf && !user.disabled && site.impersonationUrl?.split('#')[0];

  return [
    section(
      'profile',
      undefined,
      row({
        picture: avatar(user.name ?? nameOf(user)),
        title: user.name ?? nameOf(user),
        badges: statusOf(user),
        details: [user.id],
      }),
    ),
    rolesSection(user, roles, changed),
    section(
      'factorTitle',
      undefined,
      list(factorRows, t('totpOff')),
      factors.length > 0 &&
        !isSelf &&
        dangerous('resetFactors', 'resetFactorsLead', call('DELETE', '/factors'), 'factorsReset'),
    ),
    section(
      'sessions',
      undefined,
      list(sessionRows, t('none')),
      sessions.length > 0 &&
        button(t('signOutEverywhere'), andSay(call('DELETE', '/sessions'), 'allSessionsEnded')),
    ),
    can('apiKeys') && section('apiKeys', undefined, list(keyRows, t('none'))),
    section(
      'access',
      undefined,
      group(
        'buttons',
        page &&
          linkButton(
            `${page}#impersonate=${encodeURIComponent(user.id)}`,
            t('impersonate'),
            'secondary',
          ),
        user.disabled
          ? button(t('enable'), andSay(call('POST', '/enable'), 'userEnabled'))
          : dangerous('disable', 'disableLead', disable, 'userDisabled'),
        dangerous('deleteUser', 'deleteUserLead', call('DELETE', ''), 'userDeleted'),
      ),
    ),
  ];
}
