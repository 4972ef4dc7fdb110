import { explain } from '../errors.js';
import { flash } from '../memory.js';
import { t } from '../site.js';
import { element, group } from './dom.js';
import { icon } from './icons.js';

const TOAST_LIFETIME = 6000;

/** It is in the page while empty, since screen readers announce only changes. */
export const messageSlot = (className = ''): HTMLElement =>
  element('div', { class: `messages ${className}`, role: 'status' });

/** In the dialog that is on top, if there is one, since it hides the page. */
const currentSlot = (): Element | undefined =>
  [...document.querySelectorAll('main .messages, dialog[open] .messages')].at(-1);

export const clearMessage = (): void => currentSlot()?.replaceChildren();

export function say(text: string, isBad = false): void {
  const slot = currentSlot();
  const message = group(`message ${isBad ? 'bad' : 'good'}`, icon(isBad ? 'alert' : 'check'), text);
  if (isBad) message.setAttribute('role', 'alert');
  slot?.replaceChildren(message);
  if (!slot?.classList.contains('toast')) message.scrollIntoView({ block: 'nearest' });
  else if (isBad) message.onclick = () => message.remove();
  else setTimeout(() => message.remove(), TOAST_LIFETIME);
}

export function report(error: unknown): void {
  const text = explain(error)?.text;
  if (text) say(text, true);
}

/** Shows what the page before has left to say. */
export function sayFlash(): void {
  const message = flash.get();
  flash.set(undefined);
  if (message) say(t(message.key), message.isBad);
}
