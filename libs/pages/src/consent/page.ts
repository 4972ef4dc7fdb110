import { type ConsentAnswer, loadProfile, oauth } from '../api.js';
import { causeOf } from '../errors.js';
import { requireUser, signOut } from '../flows/session.js';
import { addCredential } from '../flows/verify-first.js';
import { awaited, progress } from '../memory.js';
import { here } from '../site.js';
import { showCard } from '../ui/card.js';
import { sayFlash } from '../ui/messages.js';
import { answeredScreen, expiredScreen, requestScreen } from './screens.js';

/** For `catch`. */
function showIfExpired(error: unknown): undefined {
  if (causeOf(error) !== 'link_expired') throw error;
  showCard(expiredScreen());
}

async function sendBack(
  answering: Promise<ConsentAnswer>,
  isAllowed: boolean,
  mayLeave = true,
): Promise<void> {
  const answer = await answering.catch(showIfExpired);
  if (!answer) return;
  // A link in an email must not lead back to a request that is answered.
  awaited.set(undefined);
  progress.set({ isAllowed });
  // An app's own scheme leaves this page open, and a browser may open that app only on a click.
  const needsLink = !mayLeave || !/^https?:/.test(answer.location);
  showCard(answeredScreen(isAllowed, needsLink ? answer.location : undefined));
  if (mayLeave) location.assign(answer.location);
}

export async function consentPage(): Promise<void> {
  const id = new URLSearchParams(location.search).get('request');
  const { isAllowed } = progress.get();
  if (isAllowed !== undefined) return showCard(answeredScreen(isAllowed));
  if (!id) return showCard(expiredScreen());
  await requireUser();
  const [profile, request] = await Promise.all([
    loadProfile(),
    oauth.getRequest(id).catch(showIfExpired),
  ]);
  if (!request) return;
  showCard(
    requestScreen(request, profile.email ?? profile.name ?? profile.id, {
      allow: (scopes) =>
        sendBack(
          addCredential(() => oauth.allow(id, scopes)),
          true,
        ),
      // RFC 9700 4.11.2: saying no must not lead to a stranger's site.
      deny: () => sendBack(oauth.deny(id), false, request.isVerified || request.isLocal),
      switchAccount: () => signOut(undefined, undefined, here()),
    }),
  );
  // The request is to be read from its start, and a stray key must change nothing.
  document.querySelector('h1')?.focus({ preventScroll: true });
  sayFlash();
}
