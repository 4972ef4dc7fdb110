import type { Kit } from '../kit/contracts.js';
import type { Roster, RosterWrites } from '../kit/data.js';
import type { OrganizationOptions } from './options.js';
import type { Roles } from './roles.js';
import type { FindSeat } from './seats.js';

/** What the feature works with when it keeps the organizations itself. */
export interface Parts extends Pick<
  Kit,
  'app' | 'requests' | 'records' | 'users' | 'logins' | 'credentials' | 'signals' | 'providers'
> {
  readonly options: OrganizationOptions;
  readonly roles: Roles;
  readonly roster: Roster;
  readonly writes: RosterWrites;
  readonly find: FindSeat;
}
