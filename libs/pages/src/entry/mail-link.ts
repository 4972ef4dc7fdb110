// What the pages that emails link to have in common.
import { causeOf } from '../errors.js';
import { awaited, linkToken, progress } from '../memory.js';
import { here, pageUrl, t, type TextKey } from '../site.js';
import { linkButton } from '../ui/buttons.js';
import { showCard } from '../ui/card.js';
import type { Screen } from '../ui/screen.js';

interface LinkPage {
  /** Only a click may call `spend`: mail scanners open links and run their scripts. */
  ask: (spend: (use: (token: string) => Promise<unknown>) => Promise<void>) => Screen;
  done: () => Screen;
  /** Where a new link can be had. */
  renewal: string;
}

/**
 * The sign-in page checks the destination again, and sends a signed-in user straight on. It is
 * read at once, since a sign-in in any tab forgets it.
 */
export const onward = pageUrl('sign-in', awaited.get());

export const doneScreen = (title: TextKey, label: TextKey = 'continue'): Screen => ({
  icon: 'check',
  title: t(title),
  body: [linkButton(onward, t(label))],
});

/** Takes the token out of the address, and so out of the history. */
export function takeToken(): string | undefined {
  // Another link to this page changes only the fragment.
  addEventListener('hashchange', () => location.reload());
  const given = new URLSearchParams(location.hash.slice(1)).get('token');
  if (!given) return linkToken.get();
  history.replaceState(null, '', here());
  linkToken.set(given);
  return given;
}

export function showLinkPage({ ask, done, renewal }: LinkPage): void {
  const token = takeToken();
  const expired: Screen = {
    icon: 'alert',
    title: t('linkExpiredTitle'),
    lead: t('linkExpiredLead'),
    body: [linkButton(renewal, t('getNewLink'))],
  };
  if (progress.get().isDone) return showCard(done());
  if (!token) return showCard(expired);
  showCard(
    ask(async (use) => {
      const isDone = await use(token).then(
        () => true,
        (error: unknown) => {
          if (causeOf(error) === 'already_verified') return true;
          if (['link_expired', 'invalid_credentials'].includes(causeOf(error) ?? '')) return false;
          throw error;
        },
      );
      linkToken.set(undefined);
      progress.set({ isDone });
      showCard(isDone ? done() : expired);
    }),
  );
}
