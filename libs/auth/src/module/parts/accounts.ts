import { AccountKeeper } from '../../accounts/account-keeper.js';
import { AccountService } from '../../accounts/account.service.js';
import { AddressBook } from '../../accounts/address-book.js';
import { CaptchaCheck } from '../../accounts/captcha-check.js';
import { EmailChanges } from '../../accounts/email-changes.js';
import { NewUsers } from '../../accounts/new-users.js';
import { PasswordChanges } from '../../accounts/password-changes.js';
import { PasswordLogin } from '../../accounts/password-login.js';
import { PasswordResets } from '../../accounts/password-resets.js';
import { GuessLimiter } from '../../accounts/passwords/guess-limiter.js';
import { PasswordHasher } from '../../accounts/passwords/password-hasher.js';
import { Departures } from '../../accounts/roster/departures.js';
import { SelfService } from '../../accounts/self-service.js';
import { StepUp } from '../../accounts/step-up.js';
import type { BaseParts } from './base.js';
import type { FactorParts } from './factors.js';
import type { SessionParts } from './sessions.js';
import type { SignInParts } from './sign-in.js';
import type { TokenParts } from './tokens.js';
import type { UserParts } from './users.js';

export interface AccountParts {
  readonly newUsers: NewUsers;
  readonly accounts: AccountService;
  readonly stepUp: StepUp;
  readonly captcha: CaptchaCheck;
}

export function accountParts(
  parts: BaseParts & SessionParts & UserParts & FactorParts & TokenParts & SignInParts,
): AccountParts {
  const { users, throttle } = parts;
  const options = parts.options.accounts ?? {};
  const hasher = new PasswordHasher(options.verifyHash);
  const shared = {
    ...parts,
    options,
    hasher,
    departures: new Departures(parts),
    guesses: new GuessLimiter(throttle),
  };
  const login = new PasswordLogin(shared);
  const passwords = new PasswordChanges({ ...shared, login });
  const addresses = new AddressBook(users, throttle);
  const newUsers = new NewUsers({
    ...shared,
    addresses,
    signsOwnTokens: Boolean(parts.options.recipe),
  });
  const keeper = new AccountKeeper({ ...shared, addresses, newUsers });
  const emails = new EmailChanges({ ...shared, login, keeper });
  const resets = new PasswordResets({ ...shared, passwords });
  const flows = { ...shared, login, passwords, resets, keeper, emails };
  return {
    newUsers,
    accounts: new AccountService({ ...flows, selfService: new SelfService(flows) }),
    captcha: new CaptchaCheck(shared),
    stepUp: new StepUp({ ...shared, login }),
  };
}
