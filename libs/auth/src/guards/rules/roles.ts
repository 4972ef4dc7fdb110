import type { SettingsReader } from '../../common/config/settings-reader.js';
import type { RoleInput } from '../../common/principal.js';
import { quote } from '../../common/values.js';

type Holder = Readonly<Record<'roles' | 'permissions', readonly string[]>>;

export type RoleOptions = Partial<
  Record<RoleInput, { inherits?: readonly RoleInput[]; permissions?: readonly string[] }>
>;

/** Steps are separated by `:`. A `*` stands for one step or, as the last, for one or more. */
export function covers(granted: string, required: string): boolean {
  if (granted === required) return true;
  if (!granted.includes('*')) return false;
  const [have, need] = [granted.split(':'), required.split(':')];
  const fits = have.at(-1) === '*' ? need.length >= have.length : need.length === have.length;
  return fits && have.every((step, index) => step === '*' || step === need[index]);
}

/** The `roles` option with its inheritance worked out. */
export class RoleGraph {
  /** Each role with itself and all that it inherits. */
  private readonly lineage = new Map<string, Set<string>>();
  private readonly definitions: Map<string, RoleOptions[RoleInput]>;

  constructor(options: RoleOptions, reader: Pick<SettingsReader, 'attempt'>, option = 'roles') {
    this.definitions = new Map(Object.entries(options));
    reader.attempt(option, () =>
      [...this.definitions.keys()].map((name) => this.resolve(name, [])),
    );
  }

  /** The roles that count as any of `wanted`. */
  holdersOfRole(wanted: readonly string[]): Set<string> {
    return new Set([...wanted, ...this.rolesWhere((role) => wanted.includes(role))]);
  }

  holdersOfPermission(required: string): Set<string> {
    return new Set(
      this.rolesWhere(
        (role) =>
          this.definitions.get(role)?.permissions?.some((granted) => covers(granted, required)) ??
          false,
      ),
    );
  }

  /** Whether some role gives it, other than by a lone `*`. */
  isNamed(permission: string): boolean {
    return [...this.definitions.values()].some((role) =>
      role?.permissions?.some((granted) => granted !== '*' && covers(granted, permission)),
    );
  }

  /** Directly or by inheritance. */
  roleTest(anyOf: readonly string[]): (holder: Holder) => boolean {
    const holders = this.holdersOfRole(anyOf);
    return ({ roles }) => roles.some((role) => holders.has(role));
  }

  /** Directly or through a role, exactly or by a wildcard. */
  permissionTest(required: string): (holder: Holder) => boolean {
    const holders = this.holdersOfPermission(required);
    return (holder) =>
      holder.roles.some((role) => holders.has(role)) ||
      holder.permissions.some((granted) => covers(granted, required));
  }

  private rolesWhere(test: (role: string) => boolean): string[] {
    return [...this.lineage].filter(([, roles]) => [...roles].some(test)).map(([name]) => name);
  }

  private resolve(name: string, path: string[]): Set<string> {
    if (path.includes(name))
      throw new Error(`has a cycle: ${[...path.slice(path.indexOf(name)), name].join(' -> ')}.`);
    if (!this.definitions.has(name))
      throw new Error(
        `has ${quote(path.at(-1))} inherit ${quote(name)}, which it does not define.`,
      );
    const parents = this.definitions.get(name)?.inherits?.map(String) ?? [];
    const roles =
      this.lineage.get(name) ??
      new Set([name, ...parents.flatMap((parent) => [...this.resolve(parent, [...path, name])])]);
    this.lineage.set(name, roles);
    return roles;
  }
}
