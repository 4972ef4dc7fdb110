import { can, passkeys, site } from './api.js';
import { confirm, dialog, showCodes } from './dialog.js';
import { button, card, field, form, hint, list, row, submit, when } from './dom.js';
import { withStepUp } from './step-up.js';
import { addCredential } from './verify-first.js';

export async function passkeysCard() {
  const items = list('None yet. A passkey logs you in by fingerprint, face or PIN.');

  const rename = ({ id, name: defaultValue }) =>
    dialog('Name this passkey', (done) => [
      form(
        ({ name }) => withStepUp(() => passkeys.rename(id, name)).then(done),
        field('Name', 'name', { defaultValue, maxLength: 64 }),
        submit('Save'),
      ),
    ]).then(load);

  async function add() {
    const codes = await addCredential(() => passkeys.enrol());
    if (codes.length > 0) await showCodes(codes);
    await load();
  }

  async function remove({ id, name }) {
    await confirm('Remove this passkey?', `${name} will no longer log you in.`, 'Remove');
    await withStepUp(() => passkeys.remove(id));
    await load();
  }

  async function load() {
    const rows = (await passkeys.list()).map((key) =>
      row(
        key.name,
        [key.lastUsedAt ? `Used ${when(key.lastUsedAt)}` : `Added ${when(key.createdAt)}`],
        button('Rename', () => rename(key)),
        button('Remove', () => remove(key)),
      ),
    );
    items.replaceChildren(...rows);
  }

  await load();
  return card(
    'Passkeys',
    items,
    can.passkeys
      ? button('Add a passkey', add, '')
      : hint(`To add one, open ${site.url} in a browser that has passkeys.`),
  );
}
