import type { SettingsReader } from '../common/config/settings-reader.js';
import type { RoleInput } from '../common/principal.js';
import { parseBaseUrl } from '../common/urls.js';
import { checkedNames } from '../sessions/grant.js';
import { type AccountHooks, HOOKS } from './account-hooks.js';
import type { Deliver, RemovalNotice } from './outbox.js';
import { LOWEST_MIN_PASSWORD_LENGTH, type PasswordOptions } from './passwords/password-rules.js';

export interface AccountOptions extends PasswordOptions, AccountHooks {
  /** Sends a one-time token or a notice. Without it, those routes answer 404. */
  deliver?: Deliver;
  /** No login until the address is verified. */
  requireVerifiedEmail?: boolean;
  /** Verifying also takes the account's session or password, so that nobody verifies a stranger's sign-up. */
  verificationNeedsLogin?: boolean;
  /** A second factor, a social link or an API key can be added only once the address is verified. */
  credentialsNeedVerifiedEmail?: boolean;
  /** Tells a user that a reset, or the like, has removed second factors or linked accounts. */
  notifyRemoval?: (notice: RemovalNotice) => unknown;
  /** The roles of an account made by sign-up. Default: none. */
  defaultRoles?: RoleInput[];
}

export function checkAccountOptions(
  options: AccountOptions,
  canSendMail: boolean,
  reader: SettingsReader,
): void {
  reader.attempt('accounts.defaultRoles', () => checkedNames(options.defaultRoles, 'is wrong: it'));
  const { upgradeHashes = false, hashWith = 'argon2id' } = options;
  if (typeof upgradeHashes !== 'boolean')
    reader.problem('accounts.upgradeHashes', 'must be true or false.');
  for (const name of [
    'verificationNeedsLogin',
    'credentialsNeedVerifiedEmail',
    'rejectObviousPasswords',
  ] as const)
    if (typeof (options[name] ?? false) !== 'boolean')
      reader.problem(`accounts.${name}`, 'must be true or false.');
  for (const name of [...HOOKS, 'notifyRemoval', 'verifyHash'] as const)
    if (options[name] !== undefined && typeof options[name] !== 'function')
      reader.problem(`accounts.${name}`, 'must be a function.');
  const { rejectBreachedPasswords: breaches = false } = options;
  if (typeof breaches !== 'boolean' && !parseBaseUrl(breaches?.url))
    reader.problem(
      'accounts.rejectBreachedPasswords',
      'must be true, false or { url }, with an https URL to which five hex digits are added.',
    );
  if (options.credentialsNeedVerifiedEmail && !canSendMail)
    reader.problem(
      'accounts.credentialsNeedVerifiedEmail',
      'needs accounts.deliver or mail(), or nobody could verify an address.',
    );
  if (!['argon2id', 'bcrypt'].includes(hashWith))
    reader.problem('accounts.hashWith', 'must be "argon2id" or "bcrypt".');
  if (upgradeHashes && hashWith === 'bcrypt')
    reader.problem(
      'accounts.upgradeHashes',
      'would write Argon2 hashes, but accounts.hashWith is "bcrypt". Remove one.',
    );
  if (options.requireVerifiedEmail && !canSendMail) {
    reader.problem(
      'accounts.requireVerifiedEmail',
      'needs accounts.deliver or mail(), or nobody could ever log in.',
    );
  }
  if (
    options.minPasswordLength !== undefined &&
    !(options.minPasswordLength >= LOWEST_MIN_PASSWORD_LENGTH)
  ) {
    reader.problem('accounts.minPasswordLength', `must be ${LOWEST_MIN_PASSWORD_LENGTH} or more.`);
  }
}
