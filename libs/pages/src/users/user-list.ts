import { auth, type Profile } from '../api.js';
import { t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { badge, type Child, element, group, link, present } from '../ui/dom.js';
import { form } from '../ui/form.js';
import { avatar, row } from '../ui/sections.js';

const PAGE_SIZE = '20';

export const nameOf = ({ email, name, id }: Profile): string => email ?? name ?? id;

export const statusOf = ({ disabled, emailVerified }: Profile): Child[] => [
  disabled && badge(t('disabled'), 'bad'),
  emailVerified === false && badge(t('unverified')),
];

function itemOf(user: Profile): HTMLElement {
  const summary = row({
    picture: avatar(user.name ?? nameOf(user)),
    title: nameOf(user),
    badges: statusOf(user),
    details: [user.name, user.roles.join(', ')],
  });
  return element('li', {}, link(`#user=${encodeURIComponent(user.id)}`, summary));
}

/** Outlasts a look at one user. */
let search = '';

export async function userList(): Promise<Child[]> {
  const items = element('ul', { class: 'users' });
  const status = element('p', { class: 'empty', role: 'status' });
  const more = group('more');

  async function load(cursor?: string): Promise<void> {
    const query = new URLSearchParams({ search, limit: PAGE_SIZE, ...(cursor && { cursor }) });
    const { users, next } = await auth.request<{ users: Profile[]; next?: string }>(
      'GET',
      `admin/users?${query.toString()}`,
    );
    const added = users.map(itemOf);
    items.replaceChildren(...(cursor ? items.children : []), ...added);
    status.textContent = items.childElementCount === 0 ? t('noUsers') : '';
    more.replaceChildren(...present([next && button(t('showMore'), () => load(next))]));
    if (cursor) added[0]?.querySelector('a')?.focus();
  }

  const label = t('searchUsers');
  const finder = form(
    (fields) => {
      search = fields('search').trim();
      return load();
    },
    element('input', {
      name: 'search',
      type: 'search',
      value: search,
      autocomplete: 'off',
      autocapitalize: 'none',
      placeholder: label,
      'aria-label': label,
    }),
    submit(t('search'), 'secondary'),
  );
  finder.setAttribute('role', 'search');
  await load();
  return [finder, items, status, more];
}
