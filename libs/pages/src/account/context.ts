import type { Profile } from '../api.js';
import type { TextKey } from '../site.js';
import type { Child } from '../ui/dom.js';

export interface AccountContext {
  profile: Profile;
  /** Draws the page anew, since one change may show in several sections, and then says `message`. */
  changed: (message?: TextKey) => Promise<void>;
}

export type Section = (context: AccountContext) => Child | Promise<Child>;
