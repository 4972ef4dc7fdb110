import type { Account, IdInput } from '../kit/data.js';
import { knownOptions, type OptionReader, type Providers } from '../kit/feature.js';
import type { MaybePromise } from '../kit/helpers.js';
import type { Organization } from './shapes.js';

/** Like the module's `roles` option, and apart from it. */
export type OrganizationRoles = Record<
  string,
  { inherits?: readonly string[]; permissions?: readonly string[] }
>;

/** One row of the app's own table of members. */
export interface OwnMembership {
  organizationId: IdInput;
  role: string | number;
  requireSecondFactor?: boolean | null;
}

/**
 * An `HttpException` from a hook is the answer, and nothing has changed. Any other error, or five seconds
 * without an answer, gives a 503. `app.get(YourService)` gives any provider.
 */
export interface OrganizationOptions {
  /** Default: `owner`, which inherits `admin`, which inherits `member`. */
  roles?: OrganizationRoles;
  /** Whether this user may create an organization through the route. Only `true` allows. Default: anyone. */
  canCreate?(user: Account, app: Providers): MaybePromise<boolean>;
  /** Throw to refuse a new member. `memberCount` still holds when they join, so it may be called again in a race. */
  beforeJoin?(
    joining: { organization: Organization; userId: string; role: string },
    app: Providers,
  ): unknown;
  /** Throw to refuse a deletion. */
  beforeDelete?(organization: Organization, app: Providers): unknown;
  /** Remove the organization's data here. It is called until it succeeds, and may be called more than once. */
  afterDelete?(organization: { id: string; name: string }, app: Providers): unknown;
  /**
   * For an app with tables of its own: all of one user's memberships. The module then stores none and
   * mounts no routes. Call `OrganizationService.changed` whenever the answer changes.
   */
  lookup?(userId: string, app: Providers): MaybePromise<readonly OwnMembership[]>;
}

const HOOKS = ['canCreate', 'beforeJoin', 'beforeDelete', 'afterDelete'] as const;

/** @internal */
export function readOptions(options: unknown, reader: OptionReader): OrganizationOptions {
  const known = knownOptions('organizations', options, ['roles', 'lookup', ...HOOKS], reader);
  for (const name of [...HOOKS, 'lookup'] as const) {
    if (!(name in known)) continue;
    const option = `organizations({ ${name} })`;
    // Undefined too: a hook that a circular import has lost must not mean "anyone may".
    if (typeof known[name] !== 'function') reader.problem(option, 'must be a function.');
    else if (name !== 'lookup' && 'lookup' in known)
      reader.problem(
        option,
        'would never be called, since with lookup your own code makes the changes.',
      );
  }
  return known as OrganizationOptions;
}
