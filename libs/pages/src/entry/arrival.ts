// What the sign-in and sign-up pages do once there is a user.
import { auth, type AuthUser } from '../api.js';
import { Problem } from '../errors.js';
import { askToEnrol } from '../flows/enrol.js';
import { mustEnrol, signOut } from '../flows/session.js';
import { awaited, bounces } from '../memory.js';
import { destination, here, leaveFor, site, t } from '../site.js';
import { button, linkButton } from '../ui/buttons.js';
import { showCard } from '../ui/card.js';

const LOOP = { bounces: 4, within: 10_000 };

let arriving: Promise<never> | undefined;

function arrive(user: AuthUser): Promise<never> {
  // The link that verifies their address is still to be opened.
  awaited.set(user.emailVerified === false ? site.returnTo : undefined);
  const ready = mustEnrol(user) ? askToEnrol() : Promise.resolve();
  return ready.then(() => leaveFor(destination));
}

/** True if the destination keeps sending a signed-in user back, as one that cannot see the cookies does. */
function isLooping(): boolean {
  const now = { time: Date.now(), address: here() };
  const recent = (bounces.get() ?? []).filter(
    ({ time, address }) => address === now.address && now.time - time < LOOP.within,
  );
  const isLoop = recent.length >= LOOP.bounces;
  bounces.set(isLoop ? undefined : [...recent, now]);
  return isLoop;
}

/** Resolves only while nobody is signed in. A later sign-in, in any tab, leads on to this tab's destination. */
export async function whileAnonymous(): Promise<void> {
  const { user } = await auth.ready();
  if (!user) {
    auth.subscribe((state) => state.user && void (arriving ??= arrive(state.user)));
    return;
  }
  if (!isLooping()) return arrive(user);
  showCard({
    icon: 'alert',
    title: t('signedInTitle'),
    lead: t('signedInLead'),
    body: [linkButton(destination, t('retry'))],
    footer: [button(t('signOut'), () => signOut(), 'plain')],
  });
  return new Promise(() => undefined);
}

/** Keeps a form busy from its success until the page is left. */
export function arrived(): Promise<never> {
  return arriving ?? Promise.reject(new Problem('errorCookies'));
}

/** Lets the link in an email lead on to this page's destination. */
export const expectLink = (): void => awaited.set(site.returnTo);
