import type { CanActivate, FactoryProvider, ModuleMetadata, Type } from '@nestjs/common';
import type { AccountOptions } from '../accounts/account-options.js';
import type { SecondFactorOptions } from '../accounts/login/factors.js';
import type { UserDirectory } from '../accounts/users/user-directory.js';
import type { AuditOptions } from '../common/audit/audit-event.js';
import type { Clock } from '../common/clock.js';
import type { ThrottleOptions } from '../common/throttling/throttle.js';
import type { MaybePromise } from '../common/values.js';
import type { AuthFeature, FeatureLimits } from '../features/kit/feature.js';
import type { PrincipalHooks } from '../guards/authenticator.js';
import type { TokenExtractor } from '../guards/extractors.js';
import type { RecipeOption } from '../guards/recipe/recipe-app.js';
import type { RoleOptions } from '../guards/rules/roles.js';
import type { IdTokenClaims } from '../sessions/token-drafts.js';
import type { IssuerOptions } from '../tokens/issuers/outside-issuer.js';
import type { ClaimMapping } from '../tokens/jwt/claim-mapping.js';
import type { RouteOptions } from '../transports/routes/routes.js';
import type { MetadataKey } from './binding/foreign-rules.js';
import type { HostingOptions } from './hosting.options.js';

/** What is code. What differs between deployments is a setting, read through `ConfigService`. */
export interface AuthOptions extends PrincipalHooks, HostingOptions {
  /**
   * For an app that already verifies JWTs, with a passport-jwt strategy or a guard of its own. That
   * code stays, and gives the key, the rules and `request.user`.
   */
  recipe?: RecipeOption;
  /** Every handler needs a token unless it is `@Public()`. Default true, and false with `recipe`. */
  defaultDeny?: boolean;
  /** Global guards to run before this module's, such as `ThrottlerGuard`, which then counts refusals too. */
  guardsBefore?: Type<CanActivate>[];
  /** Metadata of the app's own that is no rule, though start-up takes it for one beside `RolesGuard`. */
  ignoreMetadata?: MetadataKey[];
  /** Mounts the module's routes. Sign-up exists only with `{ register: true }`. */
  routes?: boolean | RouteOptions;
  /** Such as `totp()`, each from its own entry point. Their routes are mounted under the same prefix. */
  features?: readonly AuthFeature[];
  secondFactor?: SecondFactorOptions;
  /** The app's own users, as an instance or a provider class. Default: built-in accounts. */
  users?: UserDirectory | Type<UserDirectory>;
  roles?: RoleOptions;
  issuers?: IssuerOptions[];
  /** For tokens that were signed with this app's key by other code. */
  claims?: ClaimMapping;
  audit?: AuditOptions;
  accounts?: AccountOptions;
  throttle?: ThrottleOptions<keyof FeatureLimits>;
  /** Replaces the bearer header as the place to find the token. */
  extractor?: TokenExtractor;
  /** With `AUTH_COOKIES=all`: where a browser that asks for a page without a session is sent. */
  loginPage?: string;
  /** Adds an ID token with these claims beside each access token. */
  idToken?: IdTokenClaims;
  clock?: Clock;
}

export interface AuthAsyncOptions {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as in Nest's own FactoryProvider
  useFactory: (...dependencies: any[]) => MaybePromise<Omit<AuthOptions, 'routes' | 'features'>>;
  /** Here and not in the factory, since Nest needs its controllers before any factory runs. */
  routes?: AuthOptions['routes'];
  /** Likewise. Their secrets come through `ConfigService`. */
  features?: AuthOptions['features'];
}
