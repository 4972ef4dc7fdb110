import type { AuthError } from '../../common/auth-error.js';
import type { Principal } from '../../common/principal.js';
import type { RoleGraph } from './roles.js';

/** What a feature provides for each path that `@OAuthResource` may name. */
export interface ProtectedResource {
  readonly path: string;
  /** Its identifier, which its tokens have as their audience. */
  readonly id: string;
  /** RFC 9728 3. */
  readonly metadataUrl: string;
  readonly scopes: readonly string[];
}

export function resourceAt(path: string, all: readonly ProtectedResource[]): ProtectedResource {
  const resource = all.find((one) => one.path === path);
  if (resource) return resource;
  throw new Error(
    `@OAuthResource('${path}') needs that path in oauth({ resources }), in the "features" option.`,
  );
}

/**
 * What the app's code sees of a caller at a resource, whoever issued the token and whatever `validate`
 * made of it: no roles, and as permissions those of the token's scopes that the user has.
 */
export function withinScopes(
  user: Principal,
  granted: readonly string[],
  graph: RoleGraph,
): Principal {
  const scopes = user.scopes.filter((scope) => granted.includes(scope));
  const permissions = scopes.filter(
    (scope) => !scope.includes('*') && graph.permissionTest(scope)(user),
  );
  return { ...user, roles: [], permissions, scopes };
}

/**
 * RFC 9728 5.1. It tells a client where to get a token, and with which scopes: at first all of the
 * resource's, since a tool cannot ask for more later; and after a 403, those that it has and those that it lacks.
 */
export function addChallenge(
  error: AuthError,
  { metadataUrl, scopes: offered }: ProtectedResource,
  caller: Principal | undefined,
): void {
  const { lackedScopes } = error.details;
  const held = offered.filter((scope) => caller?.scopes.includes(scope));
  const scopes = lackedScopes ? [...new Set([...held, ...lackedScopes])] : offered;
  error.details.challenge = `resource_metadata="${metadataUrl}", scope="${scopes.join(' ')}"`;
}
