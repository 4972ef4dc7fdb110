import { AuthError } from '../../common/auth-error.js';
import type { Clock } from '../../common/clock.js';
import type { Principal } from '../../common/principal.js';
import { quote } from '../../common/values.js';
import { assuranceRefusal, ownerRefusal } from '../../tokens/assurance.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { RoleGraph } from './roles.js';
import type { Rule } from './rule.js';

/** Gives the refusal, or nothing if the principal meets it. */
export type Requirement = (principal: Principal) => AuthError | undefined;

function requirement(
  reason: string,
  detail: string,
  holds: (principal: Principal) => boolean,
): Requirement {
  return (principal) =>
    holds(principal) ? undefined : new AuthError('forbidden', { reason, detail });
}

/** Looks through the role graph once, leaving set look-ups for each request. */
export function compileRequirement(
  { roles = [], permissions = [], scopes = [] }: Rule,
  graph: RoleGraph,
): Requirement {
  const all = [
    ...roles.map((anyOf) =>
      requirement('role_missing', `needs one of the roles ${quote(anyOf)}`, graph.roleTest(anyOf)),
    ),
    ...permissions.map((name) =>
      requirement(
        'permission_missing',
        `needs the permission ${quote(name)}`,
        graph.permissionTest(name),
      ),
    ),
    ...scopes.map((scope) =>
      requirement('scope_missing', `needs the scope ${quote(scope)}`, (user) =>
        user.scopes.includes(scope),
      ),
    ),
  ];
  return (principal) => {
    for (const check of all) {
      const refusal = check(principal);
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
