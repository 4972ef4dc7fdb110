import { button } from '../ui/buttons.js';

/** Longer than the gap in a double click. */
const PAUSE = 600;

/**
 * A main button that does nothing just after the page appears or comes to the front. Another site
 * could ask for a double click, and put this page under the pointer between the two clicks.
 */
export function waryButton(label: string, action: () => unknown): HTMLElement {
  const node: HTMLElement = button(
    label,
    () => node.hasAttribute('aria-disabled') || action(),
    'primary',
  );
  let timer: ReturnType<typeof setTimeout> | undefined;
  function pause(): void {
    node.setAttribute('aria-disabled', 'true');
    clearTimeout(timer);
    timer = setTimeout(() => node.removeAttribute('aria-disabled'), PAUSE);
  }
  addEventListener('focus', pause);
  document.addEventListener('visibilitychange', pause);
  pause();
  return node;
}
