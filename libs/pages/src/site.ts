// What the server has said about this page.
import type { Ability, PageData, PageName } from '../../auth/src/features/pages/page-data.js';

export { PROBE, type PageName, type Viewer } from '../../auth/src/features/pages/page-data.js';
export type TextKey = keyof PageData['texts'];

export const site = JSON.parse(document.getElementById('page-data')?.textContent ?? '') as PageData;

export const can = (ability: Ability): boolean => site.abilities.includes(ability);

export function t(key: TextKey, values: Record<string, string | number> = {}): string {
  const all: typeof values = { appName: site.appName, min: site.minPasswordLength, ...values };
  return site.texts[key].replace(/\{(\w+)\}/g, (_, name: string) => String(all[name] ?? ''));
}

/** The address of another page, which keeps the destination and the language. */
export function pageUrl(page: PageName, returnTo = site.returnTo): string {
  const query = new URLSearchParams({
    ...(returnTo && { returnTo }),
    ...(site.lang && { lang: site.lang }),
  }).toString();
  return `${site.base}ui/${page}${query && `?${query}`}`;
}

export function organizationUrl(id: string): string {
  const page = pageUrl('organizations');
  return `${page}${page.includes('?') ? '&' : '?'}organization=${encodeURIComponent(id)}`;
}

/** Without the fragment, which may hold a token. */
export const here = (): string => location.pathname + location.search;

export const destination = site.returnTo ?? site.home;

/** Leaves no entry in the history. It never settles, so the page stays busy until it is gone. */
export function leaveFor(address: string): Promise<never> {
  location.replace(address);
  return new Promise(() => undefined);
}
