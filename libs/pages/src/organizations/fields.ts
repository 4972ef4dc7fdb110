import { Problem } from '../errors.js';
import { roleName } from '../formats.js';
import { t } from '../site.js';
import { submit } from '../ui/buttons.js';
import { actions, askInDialog } from '../ui/dialog.js';
import { field, type Option, selectField } from '../ui/fields.js';
import { type Fields, form } from '../ui/form.js';

export const OWNER = 'owner';

/** Without `wanted` among the roles, it starts at one that does not give the organization away. */
export function roleField(label: string, roles: string[], wanted: string): HTMLElement {
  const chosen = roles.includes(wanted) ? wanted : roles.findLast((role) => role !== OWNER);
  return selectField(
    label,
    'role',
    roles.map((role): Option => [role, roleName(role)]),
    chosen,
  );
}

export function askForName<T>(
  { title, label, value }: { title: string; label: string; value?: string },
  save: (name: string) => Promise<T>,
): Promise<T> {
  function send(fields: Fields): Promise<T> {
    const name = fields('name').trim();
    if (!name) throw new Problem('errorRequired', 'name');
    return save(name);
  }
  return askInDialog<T>((step) => ({
    title,
    body: [
      form(
        (fields) => send(fields).then(step.done),
        field(t('name'), { name: 'name', maxlength: '100', value }),
        actions(step, submit(label)),
      ),
    ],
  }));
}
