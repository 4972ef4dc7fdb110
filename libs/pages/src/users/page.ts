import { auth, loadViewer } from '../api.js';
import { Problem } from '../errors.js';
import { requireUser } from '../flows/session.js';
import { here, t, type TextKey } from '../site.js';
import { link } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { clearMessage, report, say } from '../ui/messages.js';
import { showShell } from '../ui/shell.js';
import { routeOf, type UserDetails, userSections } from './user-details.js';
import { nameOf, userList } from './user-list.js';

const chosenUser = (): string | null => new URLSearchParams(location.hash.slice(1)).get('user');

export async function usersPage(): Promise<void> {
  await requireUser();
  const { isAdmin, roles } = await loadViewer();
  if (!isAdmin) throw new Problem('errorForbidden');
  const show = showShell(true);

  /** An answer that comes after the user has moved on is dropped. */
  async function draw(): Promise<void> {
    const id = chosenUser();
    if (!id) {
      const body = await userList();
      if (!chosenUser()) show({ title: t('users'), lead: t('usersLead'), body });
      return;
    }
    const details = await auth.request<UserDetails>('GET', routeOf(id));
    if (chosenUser() !== id) return;
    const back = link('#all', icon('back'), t('allUsers'));
    show({ title: nameOf(details.user), back, body: userSections(details, roles, changed) });
  }
  async function changed(message: TextKey): Promise<void> {
    if (message === 'userDeleted') history.replaceState(null, '', here());
    await draw();
    say(t(message));
  }
  async function navigate(): Promise<void> {
    clearMessage();
    await draw().catch(async (error: unknown) => {
      if (!chosenUser()) throw error;
      history.replaceState(null, '', here());
      await draw();
      report(error);
    });
  }

  await navigate();
  addEventListener('hashchange', () => {
    navigate().then(() => document.querySelector('h1')?.focus(), report);
  });
}
