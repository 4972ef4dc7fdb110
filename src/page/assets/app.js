import { auth } from './api.js';
import { followAudit } from './audit.js';
import { $, handler, report } from './dom.js';
import { offerImpersonation } from './impersonation.js';
import { loadNotes } from './notes.js';

const signIn = () => location.replace('/auth/ui/sign-in');

async function start() {
  const { user } = await auth.ready();
  if (!user) return signIn();
  const stopWatching = auth.subscribe((state) => state.user?.id === user.id || signIn());
  $('logout').onclick = handler(async () => {
    // The sign-in page would find the session still there, until the server has ended it.
    stopWatching();
    await auth.logout();
    signIn();
  });
  if (user.roles.includes('admin')) {
    $('users').hidden = $('audit-card').hidden = false;
    offerImpersonation();
    followAudit($('audit')).catch(report);
  }
  await loadNotes();
}

start().catch(report);
