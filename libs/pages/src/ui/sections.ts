// The parts of the pages in the shell.
import { t, type TextKey } from '../site.js';
import { type Child, element, group, link } from './dom.js';

/** `name` is the key of its heading, and its id for links. */
export function section(name: TextKey, lead: string | undefined, ...body: Child[]): HTMLElement {
  return element(
    'section',
    { id: name, 'aria-labelledby': `${name}-title` },
    group(
      'about',
      element('h2', { id: `${name}-title`, tabindex: '-1' }, t(name)),
      lead && element('p', {}, lead),
    ),
    group('rows', ...body),
  );
}

export interface Row {
  picture?: Child;
  title: string;
  /** Makes the title a link. */
  href?: string;
  badges?: Child[];
  details?: (string | false | null | undefined)[];
  actions?: Child[];
}

export function row({
  picture,
  title,
  href,
  badges = [],
  details = [],
  actions = [],
}: Row): HTMLElement {
  const detail = details.filter(Boolean).join(' · ');
  const name = element('bdi', {}, title);
  return group(
    'row',
    picture && group('picture', picture),
    group(
      'text',
      group('title', href ? link(href, name) : name, ...badges),
      detail && element('p', {}, detail),
    ),
    actions.some(Boolean) && group('buttons', ...actions),
  );
}

/** Each button is named for its row, since they would otherwise sound alike. */
export function list(rows: Row[], empty: string): HTMLElement {
  if (rows.length === 0) return element('p', { class: 'empty' }, empty);
  for (const { title: item, actions = [] } of rows)
    for (const node of actions)
      if (node instanceof HTMLElement)
        node.setAttribute('aria-label', t('actionOn', { action: node.textContent ?? '', item }));
  return element('ul', {}, ...rows.map((one) => element('li', {}, row(one))));
}

export function avatar(name: string): HTMLElement {
  const [initial = ''] = name.toLocaleUpperCase();
  return element('span', { class: 'avatar', 'aria-hidden': 'true' }, initial);
}
