import { type RoleInput, toRoleName } from '../kit/data.js';
import { type AuthFeature, knownOptions } from '../kit/feature.js';
import {
  type Duration,
  HOUR,
  MINUTE,
  parseDuration,
  SECOND,
  SettingsError,
} from '../kit/helpers.js';
import { adminController } from './admin.controller.js';
import { Administration } from './administration.js';
import { Authority } from './authority.js';
import { Impersonation } from './impersonation.js';
import { LastAdmin } from './last-admin.js';

export interface AdminOptions {
  /** Its holders, and those of roles that inherit it, are the administrators. */
  role: RoleInput;
  /** Default 15 minutes, at most an hour. It is never longer than `JWT_EXPIRES_IN`. */
  impersonationLifetime?: Duration;
}

/** Routes by which administrators manage users, and act as one. */
export function admin(options: AdminOptions): AuthFeature {
  const { role: given, impersonationLifetime } = { ...options };
  const role = toRoleName(given);
  return {
    name: 'admin',
    controllers: role === undefined ? [] : [adminController(role)],
    service: Administration,
    adminRole: role,
    configure(reader) {
      if (role === undefined)
        reader.problem(
          'admin()',
          "needs the administrators' role, as in admin({ role: 'admin' }).",
        );
      knownOptions('admin', options ?? {}, ['role', 'impersonationLifetime'], reader);
      const lifetime =
        impersonationLifetime === undefined
          ? 15 * MINUTE
          : (parseDuration(impersonationLifetime) ?? 0);
      if (lifetime < SECOND || lifetime > HOUR)
        reader.problem('admin: impersonationLifetime', 'must be from a second to an hour.');

      return (kit) => {
        const adminRoles = kit.access.holdersOf(role as string);
        if (kit.app.defaultRoles.some((one) => adminRoles.has(one)))
          throw new SettingsError([
            'accounts.defaultRoles would make an administrator of everyone who signs up. Give admin() another role.',
          ]);
        const lastAdmin = new LastAdmin(kit, adminRoles);
        const authority = new Authority(kit, role as string, adminRoles);
        const impersonation = new Impersonation(kit, lifetime);
        return {
          service: new Administration({ ...kit, lastAdmin, authority, impersonation }),
          checkRemoval: (id, keptRoles) => lastAdmin.check(id, keptRoles),
        };
      };
    },
  };
}
