import { explain, Problem } from '../errors.js';
import { act } from './buttons.js';
import { type Child, element } from './dom.js';
import { say } from './messages.js';

/** Gives what was typed in the field of that name. */
export type Fields = (name: string) => string;

function mark(input: Element, text = ''): void {
  if (text) input.setAttribute('aria-invalid', 'true');
  else input.removeAttribute('aria-invalid');
  document.getElementById(`${input.id}-error`)?.replaceChildren(text);
}

/** Beside the field that it is about, or else above the form. */
export function reportIn(form: HTMLFormElement, error: unknown): void {
  const { text, field = '' } = explain(error) ?? {};
  const input = form.elements.namedItem(field);
  if (!text) return;
  if (!(input instanceof HTMLInputElement && input.isConnected)) return say(text, true);
  mark(input, text);
  input.focus();
  input.select();
}

/** It checks for empty fields itself, since the browser's messages are in the browser's language. */
export function form(
  action: (fields: Fields, data: FormData) => unknown,
  ...children: Child[]
): HTMLFormElement {
  const node = element('form', { method: 'post', novalidate: true }, ...children);
  function send(): unknown {
    const inputs = [...node.querySelectorAll('input')];
    for (const input of inputs) mark(input);
    const empty = inputs.find(({ validity }) => validity.valueMissing);
    if (empty) throw new Problem('errorRequired', empty.name);
    const data = new FormData(node);
    return action((name) => (data.get(name) as string | null) ?? '', data);
  }
  node.oninput = ({ target }) => mark(target as Element);
  node.onsubmit = (event) => {
    event.preventDefault();
    void act(node.querySelector('[type=submit]') ?? node, send, (error) => reportIn(node, error));
  };
  return node;
}
