type MaybePromise<T> = T | Promise<T>;

/** The shape of `localStorage` and of React Native's `AsyncStorage`. */
export interface TokenStorage {
  getItem(key: string): MaybePromise<string | null | undefined>;
  setItem(key: string, value: string): unknown;
  removeItem(key: string): unknown;
}

export interface ApiOptions {
  /** Where the API is, with any global prefix: `https://api.example.com/v1`, or `/api` in a page. */
  baseUrl: string;
  /** Of the module's routes. Default `auth`. */
  prefix?: string;
  fetch?: typeof fetch;
  /** Takes an answer out of the envelope that an interceptor gave it. `{ data }` needs none. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- only the app knows its envelope
  unwrap?: (body: any) => unknown;
}

export interface AuthClientOptions extends ApiOptions {
  /** Keeps the refresh token when the API sets no cookies. Default: memory. */
  storage?: TokenStorage;
}

export interface Account {
  id: string;
  email?: string;
  name?: string;
  roles: string[];
  emailVerified?: boolean;
}

/** The answers of `GET me` and `GET account`. Without the second, a reload loses what only a login tells. */
export interface AuthUser extends Account {
  /** Only from an API with `routes.account`. */
  hasPassword?: boolean;
  permissions: string[];
  scopes: string[];
  tenant?: string;
  sessionId?: string;
  claims: Record<string, unknown>;
}

export type AuthState =
  | { readonly status: 'loading' | 'anonymous'; readonly user?: undefined }
  | { readonly status: 'authenticated'; readonly user: AuthUser };

/** Times are in ISO 8601. */
export interface SessionInfo {
  id: string;
  kind: string;
  device: string;
  current: boolean;
  createdAt: string;
  refreshedAt: string;
  expiresAt: string | null;
  ip?: string;
  userAgent?: string;
}

/** No member needs `this`. A refusal rejects with `AuthClientError`, except from `fetch`. */
export interface AuthClient {
  /** The same object until the state changes. */
  getState: () => AuthState;
  /** Calls `listener` at each change. Returns the way to stop. */
  subscribe: (listener: (state: AuthState) => void) => () => void;
  /** The state once it is no longer `loading`. Rejects if the API cannot say. */
  ready: () => Promise<AuthState>;
  /** As the global one. It adds the token for the API's origin alone, and retries once after a 401. */
  fetch: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>;
  /** Refreshes first if that is due. Undefined when anonymous, and when the token is in a cookie. */
  getAccessToken: () => Promise<string | undefined>;
  /** Refreshes now. Resolves with `anonymous` if the session has ended. */
  refresh: () => Promise<AuthState>;

  /** `login` is an e-mail address or a user name. */
  login: (login: string, password: string) => Promise<Account>;
  /** The state stays as it is if the address must be verified first. */
  register: (email: string, password: string) => Promise<Account>;
  /** Signs in again within the session. Rejects with `second_factor_required` for a user who has one. */
  stepUp: (password?: string) => Promise<Account>;
  /** Anonymous at once. If the API cannot be told, it rejects and goes on trying. */
  logout: () => Promise<void>;
  logoutAll: () => Promise<void>;
  me: () => Promise<AuthUser>;
  listSessions: () => Promise<SessionInfo[]>;
  revokeSession: (id: string) => Promise<void>;
  changePassword: (currentPassword: string, newPassword: string) => Promise<void>;
  forgotPassword: (email: string) => Promise<void>;
  resetPassword: (token: string, password: string) => Promise<void>;
  resendVerification: (email: string) => Promise<void>;
  verifyEmail: (token: string) => Promise<void>;

  /**
   * Posts to any route under the prefix that answers with tokens, and takes up that session, or its
   * step-up. It sends the access token as it is: for a route that needs one, `getAccessToken` first.
   */
  signIn: (route: string, body: object) => Promise<Account>;
  /** Calls any route under the prefix with JSON, through `fetch`. */
  request: <T = void>(method: string, route: string, body?: object) => Promise<T>;
  /** Stops listening to other tabs, and retrying. The session stays. */
  close: () => void;
}

export interface CaptchaOptions {
  /** The widget's token, for an API with `accounts.captcha`. */
  captcha?: string;
}

/** Any other field goes to the API's `beforeSignUp`. */
export interface SignUpFields extends CaptchaOptions {
  name?: string;
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- `unknown` would reject an app's interface
  [field: string]: any;
}

/** Both are absent if an exception filter has dropped them. */
export interface StepUpNeed {
  needs?: 'recent_login' | 'second_factor';
  /** Seconds. */
  maxAge?: number;
}

/** Steps the session up. With `false` the acts get their refusal, and if it throws, its error. */
export type StepUpHandler = (need: StepUpNeed) => unknown;

export type PageName = 'sign-in' | 'sign-up' | 'account' | 'step-up' | 'organizations';

/** Apart from `AuthClient`, which apps implement in their tests and so cannot grow. */
interface Additions {
  login: (login: string, password: string, options?: CaptchaOptions) => Promise<Account>;
  register: (email: string, password: string, fields?: SignUpFields) => Promise<Account>;
  forgotPassword: (email: string, options?: CaptchaOptions) => Promise<void>;
  resendVerification: (email: string, options?: CaptchaOptions) => Promise<void>;
  /** Sets the one handler for acts that need a step-up, which are then retried once. Returns the way to remove it. */
  onStepUp: (handler: StepUpHandler) => () => void;
  /** The address of a page of the API's `pages()`. `returnTo` is by default the page that calls this. */
  pageUrl: (page: PageName, returnTo?: string) => string;
}

/** What `createAuthClient` gives. */
export type GatehouseClient = Additions & AuthClient;
