export type Child = Node | string | false | undefined;

type Tags = HTMLElementTagNameMap;

export const present = (children: Child[]): (Node | string)[] =>
  children.filter((child): child is Node | string => Boolean(child));

/** Strings among the children become text nodes, so nothing that a user wrote is ever markup. */
export function element<Tag extends keyof Tags>(
  tag: Tag,
  attributes: Record<string, string | boolean | undefined> = {},
  ...children: Child[]
): Tags[Tag] {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined && value !== false)
      node.setAttribute(name, value === true ? '' : value);
  node.append(...present(children));
  return node;
}

export const group = (className: string, ...children: Child[]): HTMLDivElement =>
  element('div', { class: className }, ...children);

export const link = (href: string, ...children: Child[]): HTMLAnchorElement =>
  element('a', { href }, ...children);

export const badge = (text: string, tone: '' | 'good' | 'bad' = ''): HTMLElement =>
  element('span', { class: `badge ${tone}` }, text);

let ids = 0;
export const newId = (): string => `e${++ids}`;
