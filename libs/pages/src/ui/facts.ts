import { t, type TextKey } from '../site.js';
import { type Child, element } from './dom.js';

export const fact = (label: TextKey, value: string): Child[] => [
  element('dt', {}, t(label)),
  element('dd', {}, element('bdi', {}, value)),
];

export const facts = (...all: Child[][]): HTMLElement =>
  element('dl', { class: 'facts' }, ...all.flat());
