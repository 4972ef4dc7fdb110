import { randomText } from '../common/digest.js';
import type { IdInput } from '../common/principal.js';
import { OrganizationService } from '../features/organizations/organization.service.js';
import type { CoreServices } from '../module/core-services.js';
import { checkedId } from '../sessions/grant.js';

export interface TestMemberOptions {
  /** Default `owner`. */
  role?: string;
  /** Default: a new organization. */
  organizationId?: string;
  /** Default: a new account. An app with its own `users` must name one. */
  userId?: IdInput;
}

export interface TestMember {
  token: string;
  userId: string;
  organizationId: string;
}

/** @internal */
export async function addTestMember(
  { openFeatures, users, accounts }: CoreServices,
  { role = 'owner', organizationId, userId: given }: TestMemberOptions,
): Promise<Omit<TestMember, 'token'>> {
  const service = openFeatures.service(OrganizationService);
  const newUser = async (): Promise<string> => {
    // The app's directory may be a real database.
    if (users.isAppsOwn)
      throw new Error(
        'auth.member() creates no user in your own directory. Pass userId, and for any role but owner also organizationId.',
      );
    const email = `member-${randomText(9)}@example.com`;
    return (await accounts.create({ email, emailVerified: true })).id;
  };
  const found = async (ownerId: string): Promise<string> =>
    (await service.create(ownerId, { name: 'Test organization' })).id;
  const userId = given === undefined ? await newUser() : checkedId(given);
  if (role === 'owner' && !organizationId) return { userId, organizationId: await found(userId) };
  const id = organizationId ?? (await found(await newUser()));
  await service.addMember(id, userId, role);
  return { userId, organizationId: id };
}
