import { call } from './api.js';
import { $, element, handler } from './dom.js';
import { loadWorkspaces, showChoice, workspace } from './workspaces.js';

const route = () => (workspace() ? `/workspaces/${workspace().id}/notes` : '/notes');

function item({ id, text }) {
  const onclick = handler(() => call('DELETE', `${route()}/${id}`).then(showNotes));
  const properties = { className: 'quiet', ariaLabel: `Delete ${text}`, onclick };
  const mayDelete = workspace()?.role !== 'member';
  return element('li', {}, text, mayDelete && element('button', properties, 'Delete'));
}

/** An answer that comes after the user has switched is dropped. */
async function showNotes() {
  const asked = route();
  const notes = await (await call('GET', asked)).json();
  if (asked === route()) $('notes').replaceChildren(...notes.map(item));
}

export async function loadNotes() {
  await loadWorkspaces();
  await showNotes().finally(() => ($('home').hidden = false));
}

$('workspace').onchange = handler(() => {
  showChoice();
  $('notes').replaceChildren();
  return showNotes();
});

$('add').onsubmit = handler(async ({ target: form }) => {
  await call('POST', route(), { text: new FormData(form).get('text') });
  form.reset();
  await showNotes();
});
