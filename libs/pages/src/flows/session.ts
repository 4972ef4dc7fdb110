import { auth, type AuthUser } from '../api.js';
import { flash } from '../memory.js';
import { here, leaveFor, pageUrl, type TextKey } from '../site.js';

let isEnding = false;

/** The app requires a second factor that this user does not have yet. */
export const mustEnrol = ({ claims }: AuthUser): boolean =>
  (claims.gh_auth as { limited?: boolean } | undefined)?.limited === true;

/** For a page that needs a user. It goes to the sign-in page if there is none, now or later. */
export async function requireUser(): Promise<AuthUser> {
  const signIn = (): Promise<never> => leaveFor(pageUrl('sign-in', here()));
  const { user } = await auth.ready();
  if (!user || mustEnrol(user)) return signIn();
  auth.subscribe((state) => {
    if (!isEnding && state.user?.id !== user.id) void signIn();
  });
  return user;
}

/** Waits for the server, or the sign-in page would find the session still there. */
export async function signOut(
  end = auth.logout,
  message?: TextKey,
  returnTo?: string,
): Promise<never> {
  isEnding = true;
  await end().finally(() => (isEnding = false));
  flash.set(message && { key: message });
  return leaveFor(pageUrl('sign-in', returnTo));
}
