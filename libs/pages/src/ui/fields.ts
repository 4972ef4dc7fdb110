import { t } from '../site.js';
import { type Child, element, group, newId } from './dom.js';
import { icon } from './icons.js';

type Attributes = Parameters<typeof element>[1];

interface Extras {
  hint?: string;
  /** Shown at the end of the label's line. It follows the input in the tab order. */
  aside?: Child;
  /** Shown inside the input's box. */
  inside?: Child;
}

/** What phones must not correct or capitalise. */
const VERBATIM = { autocapitalize: 'none', autocorrect: 'off', spellcheck: 'false' };

function labelled(label: string, control: HTMLElement, extras: Extras = {}): HTMLElement {
  const id = (control.id = newId());
  control.setAttribute('aria-describedby', `${id}-error ${id}-hint`);
  return group(
    'field',
    element('label', { for: id }, label),
    group('box', control, extras.inside),
    extras.aside && group('aside', extras.aside),
    element('p', { id: `${id}-error`, class: 'error', role: 'alert' }),
    element('p', { id: `${id}-hint`, class: 'hint' }, extras.hint),
  );
}

export function field(label: string, attributes: Attributes, extras?: Extras): HTMLElement {
  const input = element('input', { required: true, autocomplete: 'off', ...attributes });
  return labelled(label, input, extras);
}

export type Option = [value: string, text: string];

export function selectField(
  label: string,
  name: string,
  options: Option[],
  chosen?: string,
): HTMLElement {
  const nodes = options.map(([value, text]) =>
    element('option', { value, selected: value === chosen }, text),
  );
  return labelled(label, element('select', { name }, ...nodes));
}

export const emailField = (label: string, autocomplete: string, value?: string): HTMLElement =>
  field(label, {
    name: 'email',
    type: 'email',
    inputmode: 'email',
    autocomplete,
    value,
    ...VERBATIM,
  });

export const codeField = (): HTMLElement =>
  field(t('code'), {
    name: 'code',
    class: 'code',
    inputmode: 'numeric',
    autocomplete: 'one-time-code',
    ...VERBATIM,
  });

export const recoveryCodeField = (): HTMLElement =>
  field(t('recoveryCode'), { name: 'code', dir: 'ltr', ...VERBATIM });

function secretField(label: string, attributes: Attributes, extras: Extras): HTMLElement {
  const input = element('input', { type: 'password', required: true, ...VERBATIM, ...attributes });
  const toggle = element('button', { type: 'button', class: 'icon-button reveal' });
  function reveal(isShown: boolean): void {
    input.type = isShown ? 'text' : 'password';
    toggle.setAttribute('aria-label', t(isShown ? 'hidePassword' : 'showPassword'));
    toggle.replaceChildren(icon(isShown ? 'eyeOff' : 'eye'));
  }
  toggle.onclick = () => reveal(input.type === 'password');
  // Password managers offer to save only what is submitted as a password.
  input.onfocus = () => input.form?.addEventListener('submit', () => reveal(false), { once: true });
  reveal(false);
  return labelled(label, input, { ...extras, inside: toggle });
}

export const passwordField = (label: string, aside?: Child): HTMLElement =>
  secretField(label, { name: 'password', autocomplete: 'current-password' }, { aside });

export const newPasswordField = (label: string): HTMLElement =>
  secretField(
    label,
    { name: 'new-password', autocomplete: 'new-password' },
    { hint: t('passwordHint') },
  );

export const ownNameField = (): HTMLElement =>
  field(
    t('name'),
    { name: 'name', autocomplete: 'name', required: false },
    { aside: t('optional') },
  );

/** Tells a password manager whose password a form has. */
export const accountHint = (email: string | undefined): Child =>
  email && element('input', { hidden: true, autocomplete: 'username', value: email });
