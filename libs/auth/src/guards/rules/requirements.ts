import { AuthError, type AuthErrorDetails } from '../../common/auth-error.js';
import type { Clock } from '../../common/clock.js';
import type { Principal } from '../../common/principal.js';
import { quote } from '../../common/values.js';
import { assuranceRefusal, ownerRefusal } from '../../tokens/assurance.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { RoleGraph } from './roles.js';
import type { Rule } from './rule.js';

/**
 * Gives the refusal, or nothing if the principal meets it. At an OAuth resource, `user` is the one
 * for whom the principal acts, with all of their roles.
 */
export type Requirement = (principal: Principal, user?: Principal) => AuthError | undefined;

function requirement(
  details: AuthErrorDetails,
  holds: (...callers: Parameters<Requirement>) => boolean,
): Requirement {
  return (principal, user) =>
    holds(principal, user) ? undefined : new AuthError('forbidden', { ...details });
}

/** Looks through the role graph once, leaving set look-ups for each request. */
export function compileRequirement(
  { roles = [], permissions = [], scopes = [], members = [], policies = [] }: Rule,
  graph: RoleGraph,
): Requirement {
  // At an OAuth resource, a permission is a scope too.
  const named = [...permissions, ...members.flatMap(({ permission }) => permission ?? [])];
  const lacking = (scope: string, lackedScopes: string[]): AuthErrorDetails => ({
    reason: 'scope_missing',
    detail: `needs the scope ${quote(scope)}`,
    lackedScopes,
  });
  const all = [
    ...roles.map((anyOf) => {
      const holds = graph.roleTest(anyOf);
      return requirement(
        { reason: 'role_missing', detail: `needs one of the roles ${quote(anyOf)}` },
        (principal, user) => holds(user ?? principal),
      );
    }),
    ...named.map((name) =>
      requirement(
        lacking(name, [...scopes, ...named]),
        (principal, user) => !user || principal.scopes.includes(name),
      ),
    ),
    ...permissions.map((name) =>
      requirement(
        { reason: 'permission_missing', detail: `needs the permission ${quote(name)}` },
        graph.permissionTest(name),
      ),
    ),
    ...scopes.map((scope) =>
      requirement(lacking(scope, scopes), (principal) => principal.scopes.includes(scope)),
    ),
  ];
  if (roles.length + members.length + policies.length > 0 && scopes.length + named.length === 0) {
    const detail = 'the user agreed to scopes, and this rule names none: put @Scopes beside it';
    all.push(requirement({ reason: 'scope_unnamed', detail }, (_, user) => !user));
  }
  return (principal, user) => {
    for (const check of all) {
      const refusal = check(principal, user);
      if (refusal) return refusal;
    }
    return undefined;
  };
}

/** What a rule asks of how the caller signed in. It reads the token, which no hook of the app's can change. */
export type Assurance = (token: VerifiedToken) => AuthError | undefined;

export function compileAssurance(
  { recentLogin, secondFactor, ownerOnly }: Rule,
  clock: Clock,
): Assurance | undefined {
  if (!recentLogin && !secondFactor && !ownerOnly) return undefined;
  // The factor is asked for first, since using it renews the login too.
  return (token) =>
    (ownerOnly && ownerRefusal(token)) ??
    (secondFactor &&
      assuranceRefusal(token, 'second_factor', Math.min(...secondFactor), clock.now())) ??
    (recentLogin && assuranceRefusal(token, 'recent_login', Math.min(...recentLogin), clock.now()));
}
