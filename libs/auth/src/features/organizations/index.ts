export type { Membership } from '../kit/data.js';
export type { Providers } from '../kit/feature.js';
export { CurrentMember, Member, type MemberOptions } from '../kit/routes.js';
export type { OrganizationOptions, OrganizationRoles, OwnMembership } from './options.js';
export { OrganizationService } from './organization.service.js';
export { organizations } from './organizations.js';
export type {
  Invitation,
  Organization,
  OrganizationMember,
  PageRequest,
  UserOrganization,
} from './shapes.js';
