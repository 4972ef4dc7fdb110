import { layout, type MemberRule, RoleGraph } from '../kit/data.js';
import type { OptionReader } from '../kit/feature.js';
import { invalidRequest, isRecord, quote } from '../kit/helpers.js';
import type { OrganizationRoles } from './options.js';

const { OWNER_ROLE } = layout;
const OPTION = 'organizations({ roles })';

const DEFAULT_ROLES: OrganizationRoles = {
  owner: { inherits: ['admin'] },
  admin: { inherits: ['member'] },
  member: {},
};

/** What the module's routes ask for. `owner`, `admin` and what inherits `admin` have them all. */
export const RIGHTS = {
  update: 'organization:update',
  invite: 'member:invite',
  changeRoles: 'member:update',
  removeMembers: 'member:remove',
} as const;

export type Right = keyof typeof RIGHTS;

/** The roles of an app's organizations. They never meet its global roles. */
export class Roles {
  readonly names: readonly string[];
  private readonly graph: RoleGraph;

  constructor(given: unknown, hasOwnTables: boolean, reader: OptionReader) {
    const isValid = given === undefined || areRoles(given);
    if (!isValid)
      reader.problem(
        OPTION,
        "must be like { owner: { inherits: ['admin'] }, admin: { permissions: ['note:delete'] } }.",
      );
    const roles = (isValid && given) || DEFAULT_ROLES;
    this.names = Object.keys(roles);
    this.graph = new RoleGraph(hasOwnTables ? roles : withRights(roles), reader, OPTION);
    if (hasOwnTables) return;
    if (!this.names.includes(OWNER_ROLE))
      reader.problem(
        OPTION,
        'needs a role named owner, which the creator of an organization gets.',
      );
    if (this.graph.holdersOfRole([OWNER_ROLE]).size > 1)
      reader.problem(
        OPTION,
        'has a role that inherits owner. Let owner inherit that role instead.',
      );
  }

  /** The roles that meet the rule. Undefined if any member does. */
  meeting({ roles, permission }: Omit<MemberRule, 'param'>): ReadonlySet<string> | undefined {
    const [ofRoles, ofPermission] = [
      roles && this.graph.holdersOfRole(roles),
      permission === undefined ? undefined : this.graph.holdersOfPermission(permission),
    ];
    if (!ofRoles || !ofPermission) return ofRoles ?? ofPermission;
    return new Set([...ofRoles].filter((role) => ofPermission.has(role)));
  }

  problem(rule: MemberRule): string | undefined {
    const unknown = rule.roles?.find((role) => !this.names.includes(role));
    if (unknown !== undefined)
      return `@Member asks for the role ${quote(unknown)}, and ${OPTION} has only ${this.names.join(', ')}.`;
    if (this.meeting(rule)?.size !== 0) return undefined;
    return `@Member asks for the permission ${quote(rule.permission)}, which ${OPTION} gives to no role that the rule allows.`;
  }

  has(role: string, right: Right): boolean {
    return this.graph.holdersOfPermission(RIGHTS[right]).has(role);
  }

  /** Whether a member with `role` may give `other`, or take it away. A role that is no longer defined gives no rights. */
  reaches(role: string, other: string): boolean {
    if (role === OWNER_ROLE || !this.names.includes(other)) return true;
    return this.graph.holdersOfRole([other]).has(role);
  }

  checked(role: unknown): string {
    if (typeof role === 'string' && this.names.includes(role)) return role;
    throw invalidRequest(`The role must be one of ${this.names.join(', ')}.`);
  }
}

function withRights(roles: OrganizationRoles): OrganizationRoles {
  return Object.fromEntries(
    Object.entries(roles).map(([name, { inherits, permissions = [] }]) => {
      const rights = name === OWNER_ROLE || name === 'admin' ? Object.values(RIGHTS) : [];
      return [name, { inherits, permissions: [...permissions, ...rights] }];
    }),
  );
}

function areRoles(value: unknown): value is OrganizationRoles {
  const isList = ([name, list]: [string, unknown]): boolean =>
    /^(inherits|permissions)$/.test(name) &&
    (list === undefined || (Array.isArray(list) && list.every((one) => typeof one === 'string')));
  const isRole = ([name, role]: [string, unknown]): boolean =>
    name !== '' && isRecord(role) && Object.entries(role).every(isList);
  return isRecord(value) && Object.entries(value).every(isRole);
}
