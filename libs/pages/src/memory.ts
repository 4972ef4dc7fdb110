// What outlasts a page. A browser may refuse storage, and the pages then do without.
import { site, type TextKey } from './site.js';

interface Slot<T> {
  get: () => T | undefined;
  set: (value: T | undefined) => void;
}

const MINUTE = 60_000;

function slot<T>(storage: () => Storage, name: string, lifetime: number): Slot<T> {
  const key = `gatehouse.pages.${name}`;
  return {
    get() {
      try {
        const [value, until] = JSON.parse(storage().getItem(key) ?? '') as [T, number];
        return Date.now() < until ? value : undefined;
      } catch {
        return undefined;
      }
    },
    set(value) {
      try {
        if (value === undefined) storage().removeItem(key);
        else storage().setItem(key, JSON.stringify([value, Date.now() + lifetime]));
      } catch {
        return;
      }
    },
  };
}

const ofTab = (): Storage => sessionStorage;

/** A message for the next page. */
export const flash = slot<{ key: TextKey; isBad?: boolean }>(ofTab, 'flash', MINUTE);
/** When, and at which address, the sign-in page has sent a signed-in user straight on. */
export const bounces = slot<{ time: number; address: string }[]>(ofTab, 'bounces', MINUTE);
/** Where the user was going when they asked for an email, whose link opens in another tab. */
export const awaited = slot<string>(() => localStorage, 'returnTo', 60 * MINUTE);

/** An invitation's token while its user signs in, which a link in an email may finish in another tab. */
export const heldInvitation = [ofTab, (): Storage => localStorage].map((storage) =>
  slot<string>(storage, 'invitation', 60 * MINUTE),
);

export interface Challenge {
  challenge: string;
  factors: string[];
}

/** How far this page has come. It is kept with the history entry, for a reload. */
interface Progress {
  factor?: Challenge;
  codeSentTo?: string;
  linkSentTo?: string;
  isDone?: boolean;
  isAllowed?: boolean;
  token?: string;
  joined?: { id: string; name: string };
}

export const progress = {
  get: (): Progress => (history.state as Progress | null) ?? {},
  set: (value: Progress): void => history.replaceState(value, ''),
};

/**
 * The token of this page's link. One that opens an account stays with the history entry, where the
 * app's other pages cannot read it. The others must outlast a sign-in.
 */
export const linkToken: Slot<string> = ['reset-password', 'mail-login', 'invitation'].includes(
  site.page,
)
  ? { get: () => progress.get().token, set: (token) => progress.set({ ...progress.get(), token }) }
  : slot(ofTab, `token.${site.page}`, 15 * MINUTE);
