export { createAuthClient } from './client.js';
export { AuthClientError } from './errors.js';
export type {
  Account,
  AuthClient,
  AuthClientOptions,
  AuthState,
  AuthUser,
  CaptchaOptions,
  GatehouseClient,
  PageName,
  SessionInfo,
  SignUpFields,
  StepUpHandler,
  StepUpNeed,
  TokenStorage,
} from './types.js';
