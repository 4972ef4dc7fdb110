import { t } from '../site.js';
import { type Child, element } from './dom.js';
import { clearMessage, report, say } from './messages.js';

export type Look =
  'primary' | 'secondary' | 'secondary bad' | 'danger' | 'quiet' | 'quiet bad' | 'plain';

/** Runs what a control does, once at a time. If the control is then gone, the focus stays nearby. */
export async function act(
  control: HTMLElement,
  action: () => unknown,
  onError = report,
): Promise<void> {
  if (control.hasAttribute('aria-busy')) return;
  const section = control.closest('section')?.id;
  control.setAttribute('aria-busy', 'true');
  clearMessage();
  try {
    await action();
  } catch (error) {
    onError(error);
  }
  control.removeAttribute('aria-busy');
  if (document.activeElement !== document.body) return;
  const nearby = section ? document.querySelector<HTMLElement>(`#${section} h2`) : null;
  (control.isConnected ? control : (nearby ?? document.querySelector('h1')))?.focus();
}

export function button(
  label: string | Child[],
  action: () => unknown,
  look: Look = 'secondary',
): HTMLButtonElement {
  const node = element('button', { type: 'button', class: look }, ...[label].flat());
  node.onclick = () => act(node, action);
  return node;
}

export const submit = (label: string, look: Look = 'primary'): HTMLButtonElement =>
  element('button', { type: 'submit', class: look }, label);

export const linkButton = (href: string, label: string, look: Look = 'primary'): HTMLElement =>
  element('a', { href, class: `button ${look}` }, label);

export const copyButton = (text: string): Child =>
  navigator.clipboard &&
  button(t('copy'), () => navigator.clipboard.writeText(text).then(() => say(t('copied'))));
