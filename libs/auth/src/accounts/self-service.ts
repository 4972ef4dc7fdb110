import { networkOf } from '../common/addresses.js';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { RefusalRecorder } from '../common/audit/refusal-recorder.js';
import { AuthError } from '../common/auth-error.js';
import type { Throttle } from '../common/throttling/throttle.js';
import type { VerifiedToken } from '../tokens/verified-token.js';
import type { AccountKeeper } from './account-keeper.js';
import type { AccountProof, EmailChanges } from './email-changes.js';
import type { Credentials, Owner } from './login/credentials.js';
import type { Outbox } from './outbox.js';
import type { PasswordChanges } from './password-changes.js';
import type { PasswordLogin } from './password-login.js';
import { sessionToStepUp } from './step-up.js';
import { type Account, accountOf } from './users/account.js';
import type { DirectoryClient } from './users/directory-client.js';
import { parseEmail } from './users/logins.js';

/** What users may do to their own account, after a recent login or with the password. */
export class SelfService {
  constructor(
    private readonly parts: {
      users: DirectoryClient;
      keeper: AccountKeeper;
      emails: EmailChanges;
      passwords: PasswordChanges;
      login: PasswordLogin;
      credentials: Credentials;
      outbox: Outbox;
      throttle: Throttle;
      refusals: RefusalRecorder;
    },
  ) {}

  async show(caller: VerifiedToken): Promise<Account & { hasPassword: boolean }> {
    const isOurs = !caller.minted && !caller.issuer;
    const user = isOurs && (await this.parts.users.findWithHash(caller.principal.id));
    if (!user) throw new AuthError('not_found', { message: 'There is no such user.' });
    return { ...accountOf(user), hasPassword: Boolean(user.passwordHash) };
  }

  rename(caller: VerifiedToken, name: unknown, info?: RequestInfo): Promise<Account> {
    const { refusals, throttle, keeper } = this.parts;
    const { id } = caller.principal;
    return refusals.recording('account-rename', info, async () => {
      // A minted token's subject, or another issuer's, may equal a user's id by chance.
      sessionToStepUp(caller);
      await throttle.spend('credentialChangePerAccount', `name ${id}`);
      await keeper.rename(id, name, info);
      return this.show(caller);
    });
  }

  delete(caller: VerifiedToken, password: unknown, info?: RequestInfo): Promise<void> {
    const { refusals, users, keeper } = this.parts;
    return refusals.recording('account-delete', info, async () => {
      await users.require('deleteAccount');
      const { user } = await this.owner(caller, password);
      await keeper.delete(user.id, info);
    });
  }

  requestEmailChange(
    caller: VerifiedToken,
    email: unknown,
    password: unknown,
    info?: RequestInfo,
  ): Promise<void> {
    const { refusals, users, outbox, throttle, emails } = this.parts;
    return refusals.recording('email-change', info, async () => {
      await users.require('changeAccountEmail');
      outbox.require();
      const address = parseEmail(email);
      const { user } = await this.owner(caller, password);
      await throttle.spend('mailPerAddress', networkOf(info?.ip));
      await throttle.spend('mailPerAccount', `email-change-by ${user.id}`);
      await throttle.spend('mailPerAccount', `email-change ${address.normal}`);
      await emails.request(user, address, info);
    });
  }

  confirmEmailChange(token: unknown, proof: AccountProof, info?: RequestInfo): Promise<void> {
    const { refusals, throttle, emails } = this.parts;
    return refusals.recording('email-change', info, async () => {
      await throttle.spend('redeemPerAddress', networkOf(info?.ip));
      await emails.confirm(token, proof, info);
    });
  }

  checkMayChangePassword(caller: VerifiedToken, info?: RequestInfo): Promise<void> {
    const { refusals, credentials } = this.parts;
    return refusals.recording('password-change', info, () => credentials.checkFactorUsed(caller));
  }

  setPassword(caller: VerifiedToken, password: unknown, info?: RequestInfo): Promise<void> {
    const { refusals, users, credentials, passwords } = this.parts;
    return refusals.recording('password-change', info, async () => {
      await users.require('setPasswordHash');
      await passwords.setFirst(await credentials.owner(caller), password, info);
    });
  }

  private async owner(caller: VerifiedToken, password: unknown): Promise<Owner> {
    const isProven = password !== undefined;
    if (isProven) await this.parts.login.confirm(caller.principal.id, password);
    return this.parts.credentials.owner(caller, { isProven });
  }
}
