import type { Kit } from '../kit/contracts.js';
import type { AuthFeature, Contribution } from '../kit/feature.js';
import { SettingsError, Warnings } from '../kit/helpers.js';
import { InvitationsController } from './invitations.controller.js';
import { Keeping } from './keeping.js';
import { MemberCheck } from './member-check.js';
import { type OrganizationOptions, readOptions } from './options.js';
import { OrganizationService } from './organization.service.js';
import { OrganizationsController } from './organizations.controller.js';
import { Roles } from './roles.js';
import { ownSeats, storedSeats } from './seats.js';

declare module '../kit/feature.js' {
  interface FeatureLimits {
    organizationPerAccount: true;
    organizationChangePerAccount: true;
    invitationPerAccount: true;
    invitationPerAddress: true;
    invitationPerRecipient: true;
  }
}

/** Organizations with members, roles and invitations, and `@Member` to guard their routes. */
export function organizations(options: OrganizationOptions = {}): AuthFeature {
  const hasOwnTables = options?.lookup !== undefined;
  return {
    name: 'organizations',
    controllers: hasOwnTables ? [] : [OrganizationsController, InvitationsController],
    service: OrganizationService,
    limits: {
      organizationPerAccount: { limit: 100, window: '1d' },
      organizationChangePerAccount: { limit: 300, window: '1m' },
      invitationPerAccount: { limit: 100, window: '1h' },
      invitationPerAddress: { limit: 300, window: '1h' },
      invitationPerRecipient: { limit: 30, window: '1d' },
    },
    configure(reader) {
      const known = readOptions(options, reader);
      const roles = new Roles(known.roles, hasOwnTables, reader);
      return (kit) => (hasOwnTables ? overOwnTables : overStore)(kit, known, roles);
    },
  };
}

function overOwnTables(kit: Kit, options: OrganizationOptions, roles: Roles): Contribution {
  const find = ownSeats(kit, (userId) => options.lookup?.(userId, kit.providers));
  return {
    service: new OrganizationService({ roles, find, signals: kit.signals }),
    memberRules: new MemberCheck(roles, find),
  };
}

function overStore(kit: Kit, options: OrganizationOptions, roles: Roles): Contribution {
  const opened = kit.rosters.open(roles.names);
  if (!opened)
    throw new SettingsError([
      'organizations() needs commit() and listAfter() in the store\'s "records". Add them, and check them with organizationContract.',
    ]);
  if (kit.app.allowsSignUp && kit.app.canSendMail && !kit.app.credentialsNeedVerifiedEmail)
    new Warnings().once(
      'organizations',
      "Someone can sign up with another person's address, and invite an accomplice to the organization that this person later takes over. Set accounts.credentialsNeedVerifiedEmail.",
    );
  const find = storedSeats(kit, opened.roster);
  const keeping = new Keeping({ ...kit, ...opened, options, roles, find });
  keeping.sweeper.start();
  return {
    service: new OrganizationService({ roles, find, signals: kit.signals, keeping }),
    memberRules: new MemberCheck(roles, find),
    close: () => Promise.resolve(keeping.sweeper.stop()),
  };
}
