import { DEFAULT_MIN_PASSWORD_LENGTH } from '../../accounts/passwords/password-rules.js';
import { derivedKey } from '../../common/cipher.js';
import type { Clock } from '../../common/clock.js';
import type { SettingsReader } from '../../common/config/settings-reader.js';
import type { Settings } from '../../common/config/settings.js';
import { parseBaseUrl } from '../../common/urls.js';
import { toArray } from '../../common/values.js';
import type { App } from '../../features/kit/contracts.js';
import type { AuthFeature } from '../../features/kit/feature.js';
import { checkedNames } from '../../sessions/grant.js';
import type { KeyRing } from '../../tokens/keys/key-ring.js';
import { mountedRoutes } from '../../transports/routes/routes.js';
import type { AuthOptions } from '../auth.options.js';

/** Puts an app's global prefix and version before a path. */
export type Locate = (path: string) => string;

export function describeApp(
  parts: { options: AuthOptions; settings: Settings; ring: KeyRing; clock: Clock; locate: Locate },
  features: readonly AuthFeature[],
  reader: SettingsReader,
): App {
  const {
    options: { routes, accounts = {} },
    settings,
    ring,
    clock,
    locate,
  } = parts;
  const { prefix = 'auth', register } = routes && routes !== true ? routes : {};
  const { mode, sameSite, trustedOrigins } = settings.cookies;
  let mounted: string[] | undefined;
  return {
    clock,
    isProduction: settings.production,
    isServerless: settings.store.serverless,
    features: features.map(({ name }) => name),
    publicUrl: readPublicUrl(reader),
    routePrefix: prefix,
    hasRoute: (name) => (mounted ??= mountedRoutes(routes, features)).includes(name),
    pathOf: (name) => locate(`/${prefix}/${name}`.replace(/\/+/g, '/')),
    allowsSignUp: register === true,
    canSendMail: typeof accounts.deliver === 'function' || features.some((one) => 'mailer' in one),
    credentialsNeedVerifiedEmail: accounts.credentialsNeedVerifiedEmail === true,
    hasSecondFactor: features.some(({ secondFactor }) => secondFactor),
    // A getter, since the option may yet prove wrong.
    get defaultRoles(): string[] {
      return checkedNames(accounts.defaultRoles, 'Roles');
    },
    roleNames: Object.keys(parts.options.roles ?? {}),
    adminRole: features.find(({ adminRole }) => adminRole)?.adminRole,
    forms: {
      minPasswordLength: accounts.minPasswordLength ?? DEFAULT_MIN_PASSWORD_LENGTH,
      needsCaptcha: accounts.captcha !== undefined,
    },
    cookies: mode === 'off' ? undefined : { mode, sameSite },
    trustedOrigins,
    maxTokenAge: settings.tokens.maxAge,
    keysFor(purpose) {
      const signing = ring.signing?.privateMaterial;
      const sources = settings.dataKeys.length === 0 && signing ? [signing] : settings.dataKeys;
      return sources.map((source) => derivedKey(source, purpose));
    },
    issuers: (parts.options.issuers ?? []).map(({ issuer, audience }) => ({
      name: toArray(issuer)[0] ?? '',
      audience: toArray(audience),
    })),
    // With `recipe` it is the strategy's, which is not made yet.
    audience: parts.options.recipe ? [] : settings.tokens.audience,
  };
}

function readPublicUrl(reader: SettingsReader): string | undefined {
  const text = reader.text('AUTH_PUBLIC_URL');
  const url = parseBaseUrl(text);
  if (url) return url.href.replace(/\/+$/, '');
  if (text !== undefined)
    reader.problem(
      'AUTH_PUBLIC_URL',
      'must be where browsers reach this app, as in https://shop.example.com. Only localhost may have http.',
    );
  return undefined;
}
