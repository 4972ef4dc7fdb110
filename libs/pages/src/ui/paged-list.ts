import { alphabetically } from '../formats.js';
import { t } from '../site.js';
import { button } from './buttons.js';
import { group, present } from './dom.js';
import { list, type Row } from './sections.js';

type Load = (cursor?: string) => Promise<{ rows: Row[]; next?: string }>;

/** How many pages of each list are open, so that drawing it anew keeps the user's place. */
const depths = new Map<string, number>();

/** The server's order means nothing, so each page is sorted. Rows that are already shown stay where they are. */
export async function pagedList(name: string, load: Load, empty: string): Promise<HTMLElement> {
  const node = group('paged');
  const shown: Row[] = [];
  let depth = 0;

  async function open(cursor?: string): Promise<void> {
    const { rows, next } = await load(cursor);
    shown.push(...rows.sort((a, b) => alphabetically(a.title, b.title)));
    depth++;
    if (next && (shown.length === 0 || depth < (depths.get(name) ?? 1))) return open(next);
    depths.set(name, depth);
    node.replaceChildren(
      ...present([list(shown, empty), next && button(t('showMore'), () => more(next))]),
    );
  }
  async function more(cursor: string): Promise<void> {
    const before = shown.length;
    await open(cursor);
    node.querySelectorAll('li')[before]?.querySelector<HTMLElement>('a, button')?.focus();
  }

  await open();
  return node;
}
