import { AuthClientError, social } from '../api.js';
import { causeOf, meaningOf } from '../errors.js';
import { askForFactor } from '../flows/second-factor.js';
import { type Challenge, flash, progress } from '../memory.js';
import { leaveFor, pageUrl, site, type TextKey } from '../site.js';
import { askInCard } from '../ui/card.js';

const REFUSALS: Record<string, TextKey> = {
  access_denied: 'errorSocialCancelled',
  account_exists: 'errorSocialExists',
  email_unverified: 'errorEmailUnverified',
  forbidden: 'errorSocialUnknown',
  invalid_credentials: 'errorSocial',
  invalid_request: 'errorSocial',
};

/** Anyone can write this page's address, so only another of the pages is followed as it is. */
function pageFor(returnTo: unknown): URL {
  const path = typeof returnTo === 'string' && returnTo !== '/' ? returnTo : undefined;
  const isOwn = path?.startsWith(`${site.base}ui/`);
  return new URL(path && isOwn ? path : pageUrl('sign-in', path), location.origin);
}

const isPage = ({ pathname }: URL, name: string): boolean => pathname.endsWith(`/ui/${name}`);

/** The sign-in page sends a signed-in user on, and the step-up page would ask again. */
function afterSuccess(page: URL): string {
  if (isPage(page, 'step-up')) page.pathname = `${site.base}ui/sign-in`;
  return page.href;
}

function afterRefusal(error: unknown, page: URL): string {
  const known = REFUSALS[causeOf(error) ?? ''] ?? meaningOf(error)[0];
  const isTaken = known === 'errorSocialExists' && isPage(page, 'account');
  if ((error as Error).name !== 'AbortError')
    flash.set({ key: isTaken ? 'errorSocialTaken' : known, isBad: true });
  return page.href;
}

/** Where every provider sends the browser back. It goes on to the page where the user began. */
export async function socialReturnPage(): Promise<never> {
  try {
    const result = await social.finish();
    if (result?.intent === 'link') flash.set({ key: 'linked' });
    const page = pageFor(result?.returnTo);
    if (result?.intent === 'step-up' && isPage(page, 'account')) flash.set({ key: 'steppedUp' });
    return leaveFor(afterSuccess(page));
  } catch (error) {
    const body = error instanceof AuthClientError ? error.body : {};
    const page = pageFor(body.returnTo);
    if (causeOf(error) !== 'second_factor_required') return leaveFor(afterRefusal(error, page));
    const { challenge, factors } = body as unknown as Challenge;
    // The sign-in page has the user's language, and takes the challenge up as it does after a reload.
    if (isPage(page, 'sign-in')) {
      history.replaceState(null, '', page);
      progress.set({ factor: { challenge, factors } });
      location.reload();
      return new Promise(() => undefined);
    }
    return askForFactor(askInCard, { challenge, factors }).then(
      () => leaveFor(afterSuccess(page)),
      (failure: unknown) => leaveFor(afterRefusal(failure, page)),
    );
  }
}
