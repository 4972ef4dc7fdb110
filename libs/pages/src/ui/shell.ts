// The layout of the account, organizations and users pages.
import { signOut } from '../flows/session.js';
import { can, destination, pageUrl, site, t } from '../site.js';
import { button } from './buttons.js';
import { brand } from './card.js';
import { type Child, element, group, link, present } from './dom.js';
import { icon } from './icons.js';
import { messageSlot } from './messages.js';
import { setTitle } from './screen.js';

export interface View {
  title: string;
  lead?: string;
  back?: Child;
  body: Child[];
}

/** Gives the way to show a view in it. Live regions outlast the views. */
export function showShell(isAdmin: boolean): (view: View) => void {
  const tab = (page: 'account' | 'organizations' | 'users'): HTMLElement =>
    element('a', { href: pageUrl(page), 'aria-current': site.page === page && 'page' }, t(page));
  const others = [can('organizationsPage') && tab('organizations'), isAdmin && tab('users')];
  const content = group('view');
  document.body.replaceChildren(
    element(
      'header',
      {},
      brand(),
      others.some(Boolean) && element('nav', {}, tab('account'), ...others),
      button(t('signOut'), () => signOut()),
    ),
    element('main', { class: 'wide' }, content, messageSlot('toast')),
  );
  return ({ title, lead, back, body }) => {
    setTitle(title);
    content.replaceChildren(
      ...present([
        group('back', back ?? link(destination, icon('back'), t('backToApp'))),
        element('h1', { tabindex: '-1' }, title),
        lead && element('p', { class: 'lead' }, lead),
        group('panel', ...body),
      ]),
    );
  };
}
