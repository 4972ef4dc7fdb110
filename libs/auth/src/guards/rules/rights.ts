import type { RoleGraph } from './roles.js';

export interface Rights {
  readonly roles: readonly string[];
  readonly permissions: readonly string[];
}

/** What of `wanted` the holder has too: directly, by inheritance, through a role or by a wildcard. */
function heldOf(
  wanted: Rights,
  holder: Rights,
  graph: RoleGraph,
): { roles: string[]; permissions: string[] } {
  return {
    roles: wanted.roles.filter((role) => graph.roleTest([role])(holder)),
    permissions: wanted.permissions.filter((permission) =>
      graph.permissionTest(permission)(holder),
    ),
  };
}

/** The roles and permissions of `wanted` that the holder lacks. */
export function lackedOf(wanted: Rights, holder: Rights, graph: RoleGraph): string[] {
  const { roles, permissions } = heldOf(wanted, holder, graph);
  return [
    ...wanted.roles.filter((role) => !roles.includes(role)),
    ...wanted.permissions.filter((permission) => !permissions.includes(permission)),
  ];
}

/** What both have. Of a role and one that inherits it, that is the lesser. */
export function sharedRights(
  a: Rights,
  b: Rights,
  graph: RoleGraph,
): { roles: string[]; permissions: string[] } {
  const [ofA, ofB] = [heldOf(a, b, graph), heldOf(b, a, graph)];
  return {
    roles: [...new Set([...ofA.roles, ...ofB.roles])],
    permissions: [...new Set([...ofA.permissions, ...ofB.permissions])],
  };
}
