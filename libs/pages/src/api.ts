import { accountClient } from '../../client/src/account/index.js';
import { apiKeysClient } from '../../client/src/api-keys/index.js';
import { type Account, createAuthClient } from '../../client/src/index.js';
import { mailLoginClient } from '../../client/src/mail-login/index.js';
import { oauthClient } from '../../client/src/oauth/index.js';
import {
  type OrganizationInfo,
  organizationsClient,
} from '../../client/src/organizations/index.js';
import { passkeysClient } from '../../client/src/passkeys/index.js';
import { socialClient } from '../../client/src/social/index.js';
import { totpClient } from '../../client/src/totp/index.js';
import { fetchUnwrapped } from './envelope.js';
import { can, site, type Viewer } from './site.js';

export type { ApiKeyInfo } from '../../client/src/api-keys/index.js';
export { AuthClientError, type AuthUser, type SessionInfo } from '../../client/src/index.js';
export type {
  ConsentAnswer,
  ConsentRequest,
  OAuthClientInfo,
  OAuthGrantInfo,
  OAuthScopeInfo,
} from '../../client/src/oauth/index.js';
export type {
  InvitationInfo,
  InvitationPreview,
  MemberInfo,
  OrganizationDetails,
  OrganizationInfo,
} from '../../client/src/organizations/index.js';
export type { PasskeyInfo } from '../../client/src/passkeys/index.js';
export type { SocialLink, SocialProviderInfo } from '../../client/src/social/index.js';

export interface Profile extends Account {
  hasPassword?: boolean;
  disabled?: boolean;
}

export const auth = createAuthClient({
  baseUrl: '/',
  prefix: site.base,
  fetch: fetchUnwrapped,
  unwrap: (body: unknown) => body,
});
export const account = accountClient(auth);
export const apiKeys = apiKeysClient(auth);
export const mail = mailLoginClient(auth);
export const oauth = oauthClient(auth);
export const organizations = organizationsClient(auth);
export const passkeys = passkeysClient(auth);
export const totp = totpClient(auth);
/** `social()` knows `ui/social` by this name, whatever return URL the app has set. */
export const social = socialClient(auth, { returnUrl: 'pages' });

/** WebAuthn refuses an IP address. */
export const hasPasskeys = passkeys.isSupported() && !/^[\d.]+$|:/.test(location.hostname);

export const providers = (): ReturnType<typeof social.providers> =>
  can('social') ? social.providers() : Promise.resolve([]);

/** Without `routes.account`, only what the session tells. */
export const loadProfile = (): Promise<Profile> => (can('account') ? account.get() : auth.me());

/** Every page of them. */
export async function allOrganizations(cursor?: string): Promise<OrganizationInfo[]> {
  if (!can('organizations')) return [];
  const { organizations: found, next } = await organizations.list({ cursor, limit: 200 });
  return next ? [...found, ...(await allOrganizations(next))] : found;
}

export const loadViewer = (): Promise<Viewer> =>
  can('admin') ? auth.request('GET', 'ui/viewer') : Promise.resolve({ isAdmin: false, roles: [] });
