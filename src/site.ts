import type { AuthOptions } from 'nest-gatehouse';
import { admin } from 'nest-gatehouse/admin';
import { apiKeys } from 'nest-gatehouse/api-keys';
import { mail } from 'nest-gatehouse/mail';
import { mailLogin } from 'nest-gatehouse/mail-login';
import { oauth } from 'nest-gatehouse/oauth';
import { organizations } from 'nest-gatehouse/organizations';
import { pages } from 'nest-gatehouse/pages';
import { passkeys } from 'nest-gatehouse/passkeys';
import { oidc, social } from 'nest-gatehouse/social';
import { totp } from 'nest-gatehouse/totp';
import { WorkspaceNotesRepository } from './workspaces/workspace-notes.repository.js';

const appName = 'Notes';

/** Where browsers find the app. It has a name, since passkeys do not work on an IP address. */
export function siteUrl(): string {
  const { AUTH_PUBLIC_URL, APP_URL, PORT = 3000 } = process.env;
  return AUTH_PUBLIC_URL || APP_URL || `http://localhost:${PORT}`;
}

/** Without cookies, the app is its API alone. */
export function hasPages(): boolean {
  return /^(refresh|all)$/i.test(process.env.AUTH_COOKIES ?? '');
}

/** Features bring routes, so they are chosen before there is a `ConfigService` to ask. */
export function enabledFeatures(): NonNullable<AuthOptions['features']> {
  const { AUTH_DATA_KEYS, AUTH_DATA_KEYS_FILE, AUTH_SOCIAL_DEMO_ISSUER } = process.env;
  const providers = [oidc({ name: 'demo', label: 'the demo provider' })];
  const resources = [{ path: '/mcp', scopes: { 'notes:read': 'Read your notes' } }];
  return [
    mail({ appName, links: hasPages() ? {} : { invitation: '/' } }),
    mailLogin({ signUp: true }),
    passkeys({ name: appName }),
    apiKeys(),
    organizations({
      afterDelete: ({ id }, app) => app.get(WorkspaceNotesRepository).deleteAll(id),
    }),
    admin({ role: 'admin' }),
    ...(hasPages()
      ? [pages({ appName, impersonationUrl: '/' }), oauth({ resources, registration: true })]
      : []),
    ...(AUTH_DATA_KEYS || AUTH_DATA_KEYS_FILE ? [totp({ issuer: appName })] : []),
    ...(AUTH_SOCIAL_DEMO_ISSUER ? [social({ providers })] : []),
  ];
}
