export { AuthModule } from './module/auth.module.js';
export type { AuthAsyncOptions, AuthOptions } from './module/auth.options.js';
export type { AuthFeature } from './features/kit/feature.js';

export { AuthError, type AuthErrorCode } from './common/auth-error.js';
export type { AuthTypes, IdInput, Principal, RoleInput, RoleName } from './common/principal.js';

export { CurrentUser } from './guards/current-user.decorator.js';
export type { HandlerInput } from './guards/execution-context.js';
export { JwtStrategy } from './guards/jwt.strategy.js';

export { Authorizer } from './guards/rules/authorizer.js';
export {
  Authenticated,
  Authorize,
  OptionalAuth,
  Permissions,
  Public,
  RecentLogin,
  Resource,
  Roles,
  SameTenant,
  Scopes,
  SecondFactor,
} from './guards/rules/decorators.js';
export { JwtAuthGuard, RolesGuard } from './guards/rules/guards.js';
export type { Policy } from './guards/rules/policy.js';

export type { Grant, GrantInput } from './sessions/grant.js';
export { issuerPresets } from './tokens/issuers/issuer-presets.js';
export type { IssuerOptions } from './tokens/issuers/outside-issuer.js';
export type { MintedToken, MintRequest } from './sessions/service-tokens.js';
export type { IssuedTokens } from './sessions/session-tokens.js';
export { type SessionInfo, TokenService } from './sessions/token.service.js';

export { AccountService } from './accounts/account.service.js';
export type { SignUp } from './accounts/account-hooks.js';
export type { AccountMessage, RemovalNotice } from './accounts/outbox.js';
export type { Account } from './accounts/users/account.js';
export type { LoginResult } from './accounts/login/gate.js';
export type {
  NewUser,
  User,
  UserChanges,
  UserDirectory,
  UserRow,
} from './accounts/users/user-directory.js';

export { AuthHealthIndicator } from './monitoring/auth.health.js';
export type { AuditEvent, AuditSink, RequestInfo } from './common/audit/audit-event.js';
export { AuditService } from './common/audit/audit.service.js';
export { Audited } from './common/audit/audited.decorator.js';
export { JsonLinesSink, LoggerSink } from './common/audit/sinks.js';

export { errorResponse } from './transports/http/error-response.js';
export { HttpSessionService, type TokenResponse } from './transports/http/http-session.service.js';
export { safeReturnPath } from './transports/http/login-redirect.js';
export { requestInfo } from './transports/http/request-info.js';

export { AuditInterceptor } from './module/binding/interceptors.js';
export { RequestAuthenticator } from './transports/request-authenticator.js';
export { RouteInventory, type RouteRule } from './module/binding/route-inventory.js';

export type {
  AccountChanges,
  AccountPage,
  AccountQuery,
  AccountRecord,
  Ticket,
} from './accounts/users/account.store.js';
export type { Counter } from './common/throttling/counter.store.js';
export type {
  Revocation,
  RevocationPage,
  RevokeCommand,
} from './tokens/revocation/revocation.store.js';
export type { RecordPage, RecordStore, StoredRecord } from './common/records/record.store.js';
export type { SessionRecord } from './sessions/session.store.js';
export type { AuthStore } from './stores/auth.store.js';
