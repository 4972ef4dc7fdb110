import {
  createContext,
  createElement,
  type ReactElement,
  type ReactNode,
  useContext,
  useEffect,
  useMemo,
  useSyncExternalStore,
} from 'react';
import type { AuthClient, AuthState, AuthUser, GatehouseClient } from '../types.js';

export interface AuthProviderProps {
  client: AuthClient;
  /** Whom the server rendered the page for, or `null` for nobody. It stands in while the client loads. */
  initialUser?: AuthUser | null;
  children?: ReactNode;
}

const LOADING: AuthState = { status: 'loading' };
const Context = createContext<{ client: AuthClient; initial: AuthState } | undefined>(undefined);

export function AuthProvider({ client, initialUser, children }: AuthProviderProps): ReactElement {
  const value = useMemo(() => ({ client, initial: stateOf(initialUser) }), [client, initialUser]);
  const renderedFor = initialUser && initialUser.id;
  useEffect(() => {
    const { status, user } = client.getState();
    // The server has seen a login or a logout that did not go through this client.
    if (renderedFor !== undefined && status !== 'loading' && renderedFor !== (user?.id ?? null))
      client.refresh().catch(() => undefined);
  }, [client, renderedFor]);
  return createElement(Context.Provider, { value }, children);
}

/** The state and the client's methods. On a server it never touches the client. */
export function useAuth(): AuthState & GatehouseClient {
  const context = useContext(Context);
  if (!context) throw new Error('useAuth and RequireAuth need an AuthProvider above them.');
  const { client, initial } = context;
  const live = useSyncExternalStore(client.subscribe, client.getState, () => LOADING);
  const state = live.status === 'loading' ? initial : live;
  return useMemo(() => ({ ...(client as GatehouseClient), ...state }), [client, state]);
}

function stateOf(user: AuthUser | null | undefined): AuthState {
  if (user === undefined) return LOADING;
  return user ? { status: 'authenticated', user } : { status: 'anonymous' };
}
