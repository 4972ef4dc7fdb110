import type { SettingsReader } from '../common/config/settings-reader.js';
import type { RoleInput } from '../common/principal.js';
import { checkedNames } from '../sessions/grant.js';
import type { Deliver, RemovalNotice } from './outbox.js';
import { LOWEST_MIN_PASSWORD_LENGTH, type PasswordOptions } from './passwords/password-rules.js';

export interface AccountOptions extends PasswordOptions {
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

export function checkAccountOptions(options: AccountOptions, reader: SettingsReader): void {
  reader.attempt('accounts.defaultRoles', () => checkedNames(options.defaultRoles, 'is wrong: it'));
  const { upgradeHashes = false, hashWith = 'argon2id' } = options;
  if (typeof upgradeHashes !== 'boolean')
    reader.problem('accounts.upgradeHashes', 'must be true or false.');
  for (const name of ['verificationNeedsLogin', 'credentialsNeedVerifiedEmail'] as const)
    if (typeof (options[name] ?? false) !== 'boolean')
      reader.problem(`accounts.${name}`, 'must be true or false.');
  if (options.notifyRemoval !== undefined && typeof options.notifyRemoval !== 'function')
    reader.problem('accounts.notifyRemoval', 'must be a function.');
  if (options.credentialsNeedVerifiedEmail && !options.deliver)
    reader.problem(
      'accounts.credentialsNeedVerifiedEmail',
      'needs accounts.deliver, or nobody could verify an address.',
    );
  if (options.verifyHash !== undefined && typeof options.verifyHash !== 'function')
    reader.problem('accounts.verifyHash', 'must be a function.');
  if (!['argon2id', 'bcrypt'].includes(hashWith))
    reader.problem('accounts.hashWith', 'must be "argon2id" or "bcrypt".');
  if (upgradeHashes && hashWith === 'bcrypt')
    reader.problem(
      'accounts.upgradeHashes',
      'would write Argon2 hashes, but accounts.hashWith is "bcrypt". Remove one.',
    );
  if (options.requireVerifiedEmail && !options.deliver) {
    reader.problem(
      'accounts.requireVerifiedEmail',
      'needs accounts.deliver, or nobody could ever log in.',
    );
  }
  if (
    options.minPasswordLength !== undefined &&
    !(options.minPasswordLength >= LOWEST_MIN_PASSWORD_LENGTH)
  ) {
    reader.problem('accounts.minPasswordLength', `must be ${LOWEST_MIN_PASSWORD_LENGTH} or more.`);
  }
}
