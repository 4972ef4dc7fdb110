import {
  type AnchorHTMLAttributes,
  createElement,
  type MouseEvent,
  type ReactElement,
  useSyncExternalStore,
} from 'react';
import type { PageName } from '../types.js';
import { useAuth } from './provider.js';

export interface PageLinkProps extends Omit<AnchorHTMLAttributes<HTMLAnchorElement>, 'href'> {
  page: PageName;
  /** Default: the page that the link is on. */
  returnTo?: string;
}

/** A link to a page of the API's `pages()`. A server renders it without `href`. */
export function PageLink({ page, returnTo, onClick, ...props }: PageLinkProps): ReactElement {
  const { pageUrl, subscribe } = useAuth();
  const address = (): string => pageUrl(page, returnTo);
  return createElement('a', {
    ...props,
    href: useSyncExternalStore(subscribe, address, () => undefined),
    onClick(event: MouseEvent<HTMLAnchorElement>) {
      // A router can change the page's address without rendering this link again.
      event.currentTarget.href = address();
      onClick?.(event);
    },
  });
}
