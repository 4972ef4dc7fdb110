import { actWith, auth, call } from './api.js';
import { $, handler } from './dom.js';
import { loadNotes } from './notes.js';

/** The users page links here with `#impersonate=ID`. Anyone can write such a link, so it takes a click. */
export function offerImpersonation() {
  const id = new URLSearchParams(location.hash.slice(1)).get('impersonate');
  $('impersonation').hidden = !id;
  $('impersonate').onclick = handler(async () => {
    const route = `admin/users/${encodeURIComponent(id)}/impersonate`;
    const { access_token, user } = await auth.request('POST', route);
    actWith(access_token);
    $('owner').textContent = `Notes of ${user.email}`;
    [$('impersonate').hidden, $('stop').hidden] = [true, false];
    await loadNotes();
  });
  $('stop').onclick = handler(() =>
    call('POST', '/auth/logout').finally(() => location.replace('/')),
  );
}
