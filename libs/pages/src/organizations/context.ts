import type { OrganizationDetails } from '../api.js';
import type { TextKey } from '../site.js';
import type { Child } from '../ui/dom.js';

export interface OrganizationContext {
  organization: OrganizationDetails;
  userId: string;
  /** Makes a change, with any step-up. If the caller has lost the right meanwhile, the page catches up. */
  send: (change: () => Promise<unknown>) => Promise<void>;
  /** Draws the page anew, and then says `message`. */
  changed: (message?: TextKey) => Promise<void>;
}

export type Section = (context: OrganizationContext) => Child | Promise<Child>;
