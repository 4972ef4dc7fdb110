import { call } from './api.js';
import { $, element, handler } from './dom.js';

function item({ id, text }) {
  const onclick = handler(() => call('DELETE', `/notes/${id}`).then(loadNotes));
  const properties = { className: 'quiet', ariaLabel: `Delete ${text}`, onclick };
  return element('li', {}, text, element('button', properties, 'Delete'));
}

export async function loadNotes() {
  const notes = await (await call('GET', '/notes')).json();
  $('notes').replaceChildren(...notes.map(item));
  $('home').hidden = false;
}

$('add').onsubmit = handler(async ({ target: form }) => {
  await call('POST', '/notes', { text: new FormData(form).get('text') });
  form.reset();
  await loadNotes();
});
