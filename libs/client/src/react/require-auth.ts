import {
  createElement,
  Fragment,
  type ReactElement,
  type ReactNode,
  useEffect,
  useRef,
} from 'react';
import { loginAddress } from '../return-path.js';
import { hasRole, type Roles } from '../roles.js';
import { useAuth } from './provider.js';

export interface RequireAuthProps {
  /** Any of them. The client does not know which roles inherit from which, so list them all. */
  roles?: Roles;
  /** Shown until the state is known, and while a visitor is sent to the login page. */
  loading?: ReactNode;
  /** Shown to a user without the role. */
  forbidden?: ReactNode;
  /** Shown to a visitor, who is then not sent anywhere. */
  anonymous?: ReactNode;
  /** Sends a visitor to the sign-in page of the API's `pages()`, with a page load, and not to `loginPath`. */
  pages?: boolean;
  /** Default `/login`. It is given `?returnTo=`. */
  loginPath?: string;
  /** Default: the page's path, query and fragment. */
  returnTo?: string;
  /** The router's way to replace the address. Default: a full page load. */
  navigate?: (to: string) => unknown;
  children?: ReactNode;
}

/** Renders its children for a user who may see them, and never before that is known. */
export function RequireAuth(props: RequireAuthProps): ReactElement {
  const { roles, anonymous, loginPath = '/login', returnTo, navigate } = props;
  const { status, user, pageUrl } = useAuth();
  const mustLeave = status === 'anonymous' && anonymous === undefined;
  // StrictMode runs an effect twice, and by then the address is the login page's.
  const sent = useRef(false);
  useEffect(() => {
    const isDue = mustLeave && !sent.current;
    if (isDue && props.pages) location.replace(pageUrl('sign-in', returnTo));
    else if (isDue) {
      const here = returnTo ?? location.pathname + location.search + location.hash;
      const to = loginAddress(loginPath, here);
      if (pathOf(here) === pathOf(loginPath))
        throw new Error(`RequireAuth must not be around the login page, ${loginPath}.`);
      if (navigate) navigate(to);
      else location.replace(to);
    }
    sent.current = mustLeave;
  });

  if (!user) {
    const isWaiting = status === 'loading' || mustLeave;
    return createElement(Fragment, null, isWaiting ? props.loading : anonymous);
  }
  if (roles && !hasRole(user, roles)) return createElement(Fragment, null, props.forbidden);
  // Keyed, so that what one user's components hold is not shown to the next.
  return createElement(Fragment, null, createElement(Fragment, { key: user.id }, props.children));
}

function pathOf(address: string): string {
  return address.replace(/[?#].*/, '');
}
