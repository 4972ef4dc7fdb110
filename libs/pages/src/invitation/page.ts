import { auth, type AuthUser, type InvitationPreview, organizations } from '../api.js';
import { causeOf } from '../errors.js';
import { withCaptcha } from '../flows/captcha.js';
import { withSecondFactor } from '../flows/need-factor.js';
import { mustEnrol } from '../flows/session.js';
import { awaited, progress } from '../memory.js';
import { can, here, leaveFor, pageUrl, t } from '../site.js';
import { showCard } from '../ui/card.js';
import type { Fields } from '../ui/form.js';
import { say } from '../ui/messages.js';
import {
  acceptScreen,
  deadEndScreen,
  joinedScreen,
  signInScreen,
  signUpScreen,
  wrongAccountScreen,
} from './screens.js';
import { findToken, holdToken, releaseToken } from './token.js';

/** As the server compares addresses: in any letter case, and with the domain in Unicode or `xn--` form. */
function folded(email: string): string {
  const [local, domain = ''] = email.normalize('NFKC').toLowerCase().split('@');
  try {
    return `${local}@${new URL(`http://${domain}`).host}`;
  } catch {
    return `${local}@${domain}`;
  }
}

/** For `catch`. */
function showIfDead(token: string, error: unknown): undefined {
  if (causeOf(error) !== 'link_expired') throw error;
  releaseToken(token);
  showCard(deadEndScreen('invitationExpiredTitle', 'invitationExpiredLead'));
}

/** Follows the session, which another tab may begin or end. Only a click joins: mail scanners run scripts. */
function offer(token: string, invitation: InvitationPreview, first: AuthUser | undefined): void {
  let shownTo = first?.id;
  let isBusy = false;
  const stopFollowing = auth.subscribe(({ user }) => {
    if (!isBusy && user?.id !== shownTo) draw(user);
  });

  async function join(send: () => Promise<unknown>): Promise<void> {
    isBusy = true;
    try {
      await send();
      releaseToken(token);
      awaited.set(undefined);
      progress.set({ joined: invitation.organization });
      showCard(joinedScreen(invitation.organization));
    } catch (error) {
      const cause = causeOf(error);
      if (cause === 'wrong_account') return showWrongAccount(auth.getState().user?.email);
      if (cause === 'account_exists') {
        showCard(signInScreen(invitation, signIn));
        return say(t('errorInvitedHasAccount'), true);
      }
      if (auth.getState().user?.id !== shownTo) draw(auth.getState().user);
      showIfDead(token, error);
    } finally {
      isBusy = false;
    }
    stopFollowing();
  }
  const accept = (): Promise<void> =>
    join(() => withSecondFactor(() => organizations.acceptInvitation(token)));
  async function signUp(fields: Fields): Promise<void> {
    const more = await withCaptcha('register', { name: fields('name').trim() || undefined });
    await join(() => organizations.signUp(token, fields('new-password'), more));
  }
  /** Waits for the server, or the sign-in page would find the session still there. */
  async function signOut(): Promise<void> {
    isBusy = true;
    await auth.logout().finally(() => (isBusy = false));
    draw(undefined);
  }
  function signInUrl(): string {
    holdToken(token);
    return pageUrl('sign-in', here());
  }
  /** Back leads here again. */
  const signIn = (): void => location.assign(signInUrl());
  const showWrongAccount = (email: string | undefined): void =>
    showCard(wrongAccountScreen(invitation, email, signOut));

  function draw(user: AuthUser | undefined): void {
    shownTo = user?.id;
    if (!user)
      showCard(
        can('signUp') && can('signUpInvited')
          ? signUpScreen(invitation, signUp, signIn)
          : signInScreen(invitation, signIn),
      );
    // Without `routes.account` the address is unknown here, and the server's refusal tells.
    else if (user.email && folded(user.email) !== folded(invitation.email))
      showWrongAccount(user.email);
    else if (mustEnrol(user)) void leaveFor(signInUrl());
    else showCard(acceptScreen(invitation, accept));
  }
  draw(first);
}

export async function invitationPage(): Promise<void> {
  const token = findToken();
  const { joined } = progress.get();
  if (joined) return showCard(joinedScreen(joined));
  if (!token) return showCard(deadEndScreen('invitationMissingTitle', 'invitationMissingLead'));
  const invitation = await organizations
    .previewInvitation(token)
    .catch((error: unknown) => showIfDead(token, error));
  if (invitation) offer(token, invitation, (await auth.ready()).user);
}
