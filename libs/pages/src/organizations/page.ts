import { loadViewer } from '../api.js';
import { causeOf } from '../errors.js';
import { withSecondFactor } from '../flows/need-factor.js';
import { requireUser } from '../flows/session.js';
import { addCredential } from '../flows/verify-first.js';
import { flash } from '../memory.js';
import { leaveFor, pageUrl, t, type TextKey } from '../site.js';
import { say, sayFlash } from '../ui/messages.js';
import { showShell, type View } from '../ui/shell.js';
import { details } from './details.js';
import { overview } from './overview.js';

const chosen = new URLSearchParams(location.search).get('organization');

export async function organizationsPage(): Promise<void> {
  async function load(): Promise<View> {
    if (!chosen) return overview();
    return details(chosen, { userId: user.id, send, changed }).catch((error: unknown) => {
      if (causeOf(error) !== 'not_found') throw error;
      flash.set({ key: 'errorNotMember', isBad: true });
      return leaveFor(pageUrl('organizations'));
    });
  }
  async function changed(message?: TextKey): Promise<void> {
    show(await load());
    if (message) say(t(message));
  }
  async function send(change: () => Promise<unknown>): Promise<void> {
    await addCredential(() => withSecondFactor(change)).catch(async (error: unknown) => {
      if (['forbidden', 'not_found'].includes(causeOf(error) ?? '')) await changed();
      throw error;
    });
  }
  const user = await requireUser();
  const [{ isAdmin }, view] = await Promise.all([loadViewer(), load()]);
  const show = showShell(isAdmin);
  show(view);
  sayFlash();
}
