import type { Api } from './api.js';
import type { PageName } from './types.js';

/** The pages take a path for a return to the API's own origin, and otherwise a trusted URL. */
export function pageUrl(api: Api, page: PageName, returnTo?: string): string {
  const [url] = api.locate(api.route(`ui/${page}`));
  // A fragment may hold a token, which must not reach the API's logs. A hash router's path is kept.
  const here = globalThis.location?.href.replace(/#(?!!?\/).*/, '');
  const back = here ? new URL(returnTo ?? here, here).href : returnTo;
  if (!back) return url;
  const path = api.locate(back)[1] && back.replace(/^[^/]+\/\/[^/]+(?=\/[^/]|\/$)/, '');
  return `${url}?returnTo=${encodeURIComponent(path || back)}`;
}
