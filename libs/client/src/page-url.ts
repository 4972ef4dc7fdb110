import type { Api } from './api.js';
import type { PageName } from './types.js';

/** The pages take a path for a return to the API's own origin, and otherwise a trusted URL. */
export function pageUrl(api: Api, page: PageName, returnTo?: string): string {
  const [url] = api.locate(api.route(`ui/${page}`));
  const here = globalThis.location?.href;
  const back = here ? new URL(returnTo ?? here, here).href : returnTo;
  if (!back) return url;
  const path = api.locate(back)[1] && back.replace(/^[^/]+\/\/[^/]+(?=\/[^/]|\/$)/, '');
  return `${url}?returnTo=${encodeURIComponent(path || back)}`;
}
