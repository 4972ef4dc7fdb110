import { createApi, withJson } from './api.js';
import { authorizedFetch } from './authorized-fetch.js';
import type { AuthClientError } from './errors.js';
import { pageUrl } from './page-url.js';
import { createSession, ignore } from './session.js';
import { createStepUps, NEEDS_STEP_UP } from './step-ups.js';
import { syncState } from './sync-state.js';
import { createTransport } from './transport.js';
import type {
  Account,
  AuthClientOptions,
  CaptchaOptions,
  GatehouseClient,
  SignUpFields,
} from './types.js';
import { createVault } from './vault.js';

/** One for each user: a page has one, and a server must not share one between requests. */
export function createAuthClient(options: AuthClientOptions): GatehouseClient {
  const api = createApi(options);
  // Names the API, so that no other gets its token. Key stores allow few characters.
  const key = `gatehouse.${api.route('').replace(/[^\w.-]/g, '_')}`;
  const transport = createTransport(api);
  const session = createSession(transport, createVault(key, options.storage), key);
  const { methods } = session;
  const stepUps = createStepUps(session.userId);
  const fetch = authorizedFetch(api, transport, session, stepUps);

  const request = async <T>(method: string, route: string, body?: object): Promise<T> =>
    api.read<T>(await fetch(api.route(route), withJson(method, body), true));
  const post = (route: string, body?: object): Promise<void> => request('POST', route, body);
  /** The session is over already; this clears what is left of it. */
  const forget = (): Promise<void> => methods.logout().catch(ignore);

  function signIn(route: string, body: object): Promise<Account> {
    const stepUp = stepUps.watch(true);
    return methods.signIn(route, body).catch(async (error: AuthClientError) => {
      if (error?.errorCode !== NEEDS_STEP_UP || !(await stepUp(error.body))) throw error;
      return methods.signIn(route, body);
    });
  }

  const client: GatehouseClient = {
    ...methods,
    fetch: (input, init) => fetch(input, init),
    request,
    signIn,
    onStepUp: stepUps.onStepUp,
    pageUrl: (page, returnTo) => pageUrl(api, page, returnTo),
    getAccessToken: async () => (await session.access(true))?.token,
    login: (email: string, password: string, more?: CaptchaOptions) =>
      methods.signIn('login', { email, password, captcha: more?.captcha }),
    register: (email: string, password: string, fields?: SignUpFields) =>
      methods.signIn('register', { ...fields, email, password }),
    stepUp: (password) => session.access().then(() => methods.signIn('step-up', { password })),
    logoutAll: () => post('logout-all').then(forget),
    me: () => request('GET', 'me'),
    listSessions: () => request('GET', 'sessions'),
    async revokeSession(id) {
      await request('DELETE', `sessions/${encodeURIComponent(id)}`);
      if (id === methods.getState().user?.sessionId) await forget();
    },
    changePassword: (current_password, new_password) =>
      post('password/change', { current_password, new_password }),
    forgotPassword: (email: string, more?: CaptchaOptions) =>
      post('password/forgot', { email, captcha: more?.captcha }),
    async resetPassword(token, password) {
      await post('password/reset', { token, password });
      // It has ended this session too, if the account is the same.
      if (methods.getState().user) await methods.refresh().catch(ignore);
    },
    resendVerification: (email: string, more?: CaptchaOptions) =>
      post('email/resend', { email, captcha: more?.captcha }),
    verifyEmail: (token) => post('email/verify', { token }).then(() => syncState(client)),
  };
  return client;
}
