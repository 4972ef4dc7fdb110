// A screen is one step of a flow. The same one can stand in the page's card or in a dialog.
import { t } from '../site.js';
import { type Child, element, group, newId } from './dom.js';
import { icon, type IconName } from './icons.js';
import { messageSlot } from './messages.js';

export interface Screen {
  title: string;
  lead?: string;
  icon?: IconName;
  body: Child[];
  /** Only the card has a footer. */
  footer?: Child[];
}

export interface Step<T> {
  done: (value: T) => void;
  /** Goes back to what was shown before, which gets the error. */
  fail: (error: unknown) => void;
  show: (screen: Screen) => void;
}

/** Shows a screen until it is done. It rejects with an `AbortError` if the user backs out. */
export type Ask = <T = unknown>(build: (step: Step<T>) => Screen) => Promise<T>;

export function screenParts(screen: Screen, level: 'h1' | 'h2'): Child[] {
  return [
    group(
      'heading',
      screen.icon && group(`emblem emblem-${screen.icon}`, icon(screen.icon)),
      element(level, { id: newId(), tabindex: '-1' }, screen.title),
      screen.lead && element('p', {}, screen.lead),
    ),
    messageSlot(),
    group('stack', ...screen.body),
  ];
}

export function focusIn(root: HTMLElement): void {
  const target =
    root.querySelector<HTMLElement>('input:not([hidden])') ?? root.querySelector('h1, h2');
  // A phone's keyboard would otherwise push what has to be read first out of sight.
  target?.focus({ preventScroll: true });
}

export function setTitle(title: string): void {
  document.title = t('pageTitle', { title });
}

/** Puts "or" between those of the parts that have something in them. */
export function alternatives(...parts: Child[][]): Child[] {
  return parts
    .filter((part) => part.some(Boolean))
    .flatMap((part, index) => [index > 0 && group('or', t('or')), group('choices', ...part)]);
}
