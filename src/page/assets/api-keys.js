import { apiKeys } from './api.js';
import { showOnce } from './dialog.js';
import { button, card, form, input, list, row, submit, when } from './dom.js';
import { withStepUp } from './step-up.js';
import { addCredential } from './verify-first.js';

export function keyRow({ name, hint, expiresAt, lastUsedAt }, revoke) {
  const use = lastUsedAt ? `used ${when(lastUsedAt)}` : 'never used';
  const details = [`${hint}… · ${use}`, expiresAt && `Expires ${when(expiresAt)}`];
  return row(name, details, button('Revoke', revoke));
}

export async function apiKeysCard() {
  const items = list('None yet.');
  async function load() {
    const revoke = (id) => () => withStepUp(() => apiKeys.revoke(id)).then(load);
    items.replaceChildren(...(await apiKeys.list()).map((key) => keyRow(key, revoke(key.id))));
  }
  async function create({ name }) {
    const { key } = await addCredential(() => apiKeys.create({ name, expiresIn: '90d' }));
    await showOnce('Your new key', 'Send it as X-API-Key. It is not shown again.', key);
    await load();
  }
  const add = form(
    create,
    input('name', { ariaLabel: 'Name of a new key', placeholder: 'Name of a new key' }),
    submit('Create'),
  );
  add.className = 'row';
  await load();
  return card('API keys', items, add);
}
