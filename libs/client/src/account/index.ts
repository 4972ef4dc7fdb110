import { syncState } from '../sync-state.js';
import type { Account, AuthClient } from '../types.js';

export interface AccountDetails extends Account {
  hasPassword: boolean;
}

/** Without `password`, deleting and `changeEmail` need a recent login, and a token needs the account's session. */
export interface AccountClient {
  /** The client is anonymous afterwards. */
  deleteAccount: (password?: string) => Promise<void>;
  /** Has a token sent to the new address. Nothing changes until it is confirmed. */
  changeEmail: (email: string, password?: string) => Promise<void>;
  /** For an account that has none. It needs a recent login. */
  setPassword: (password: string) => Promise<void>;
  confirmEmail: (token: string, password?: string) => Promise<void>;
  /** For an API with `verificationNeedsLogin`. */
  verifyEmail: (token: string, password?: string) => Promise<void>;
  get: () => Promise<AccountDetails>;
  /** `null` removes the name. */
  update: (changes: { name: string | null }) => Promise<AccountDetails>;
}

/** The routes of `routes: { account: true }`. */
export function accountClient(auth: AuthClient): AccountClient {
  const { request, logout } = auth;
  async function change<T = void>(method: string, route: string, body: object): Promise<T> {
    const answer = await request<T>(method, route, body);
    await syncState(auth);
    return answer;
  }
  return {
    async deleteAccount(password) {
      await request('POST', 'account/delete', { password });
      // The session is over already; this clears what is left of it.
      await logout().catch(() => undefined);
    },
    changeEmail: (email, password) => request('POST', 'email/change', { email, password }),
    setPassword: (password) => change('POST', 'password/set', { password }),
    confirmEmail: (token, password) => change('POST', 'email/confirm', { token, password }),
    verifyEmail: (token, password) => change('POST', 'email/verify', { token, password }),
    get: () => request('GET', 'account'),
    update: ({ name }) => change('PATCH', 'account', { name }),
  };
}
