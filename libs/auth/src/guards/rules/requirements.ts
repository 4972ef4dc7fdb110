import { AuthError, type AuthErrorDetails } from '../../common/auth-error.js';
import type { Clock } from '../../common/clock.js';
import { GRANT_USE, type Principal } from '../../common/principal.js';
import { quote } from '../../common/values.js';
import { assuranceRefusal, ownerRefusal } from '../../tokens/assurance.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { RoleGraph } from './roles.js';
import type { Rule } from './rule.js';

/** Gives the refusal, or nothing if the principal meets it. */
export type Requirement = (principal: Principal) => AuthError | undefined;

function requirement(
  details: AuthErrorDetails,
  holds: (principal: Principal) => boolean,
): Requirement {
  return (principal) => (holds(principal) ? undefined : new AuthError('forbidden', { ...details }));
}

const isGrant = ({ claims }: Principal): boolean => claims?.token_use === GRANT_USE;

/** Looks through the role graph once, leaving set look-ups for each request. */
export function compileRequirement(
  { roles = [], permissions = [], scopes = [], members = [] }: Rule,
  graph: RoleGraph,
): Requirement {
  // For an OAuth grant, a permission is a scope too.
  const ofMembers = members.flatMap(({ permission }) => permission ?? []);
  const ofGrants = [...scopes, ...permissions, ...ofMembers];
  const needsRole = roles.length > 0 || members.some((member) => member.roles);
  const scopeRequirement = (
    scope: string,
    isAsked: (user: Principal) => boolean,
    lackedScopes: string[],
  ): Requirement =>
    requirement(
      { reason: 'scope_missing', detail: `needs the scope ${quote(scope)}`, lackedScopes },
      (user) => !isAsked(user) || user.scopes.includes(scope),
    );
  const all = [
    ...roles.map((anyOf) =>
      requirement(
        { reason: 'role_missing', detail: `needs one of the roles ${quote(anyOf)}` },
        graph.roleTest(anyOf),
      ),
    ),
    ...[...permissions, ...ofMembers].map((name) => scopeRequirement(name, isGrant, ofGrants)),
    ...permissions.map((name) =>
      requirement(
        { reason: 'permission_missing', detail: `needs the permission ${quote(name)}` },
        graph.permissionTest(name),
      ),
    ),
    ...scopes.map((scope) => scopeRequirement(scope, () => true, scopes)),
  ];
  if (needsRole && ofGrants.length === 0) {
    const detail =
      'the user agreed to scopes, not to a role: put @Scopes beside a rule that names only roles';
    all.push(requirement({ reason: 'scope_unnamed', detail }, (user) => !isGrant(user)));
  }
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
