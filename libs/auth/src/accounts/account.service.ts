import { networkOf } from '../common/addresses.js';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { RefusalRecorder } from '../common/audit/refusal-recorder.js';
import { AuthError } from '../common/auth-error.js';
import type { IdInput } from '../common/principal.js';
import type { Throttle } from '../common/throttling/throttle.js';
import { checkedId, checkedNames, type RolesInput } from '../sessions/grant.js';
import type { SecurityWrites } from '../tokens/revocation/security-writes.js';
import type { SignUp } from './account-hooks.js';
import type { AccountKeeper, NewAccount } from './account-keeper.js';
import type { AccountOptions } from './account-options.js';
import type { EmailChanges } from './email-changes.js';
import type { LoginResult, SignInGate } from './login/gate.js';
import type { Purpose } from './one-time-tokens.js';
import type { Outbox } from './outbox.js';
import type { PasswordChanges } from './password-changes.js';
import type { PasswordLogin } from './password-login.js';
import type { PasswordResets } from './password-resets.js';
import type { GuessLimiter } from './passwords/guess-limiter.js';
import { parsePassword } from './passwords/password-rules.js';
import type { SelfService } from './self-service.js';
import { parseQuery } from './users/account-query.js';
import { type Account, accountOf, administered } from './users/account.js';
import type { AccountQuery } from './users/account.store.js';
import type { DirectoryClient } from './users/directory-client.js';
import { parseEmail, parseLogin } from './users/logins.js';
import { type KnownUser, usable } from './users/read-user.js';

/** @internal */
export interface AccountParts {
  users: DirectoryClient;
  keeper: AccountKeeper;
  guesses: GuessLimiter;
  login: PasswordLogin;
  gate: SignInGate;
  passwords: PasswordChanges;
  resets: PasswordResets;
  emails: EmailChanges;
  selfService: SelfService;
  outbox: Outbox;
  throttle: Throttle;
  refusals: RefusalRecorder;
  writes: SecurityWrites;
  options: AccountOptions;
}

/**
 * What the account routes do, for apps with routes of their own. Input is validated here. Pass
 * `requestInfo(request)` as `info`: the limits per address need it.
 */
export class AccountService {
  /** @internal */
  constructor(private readonly parts: AccountParts) {}

  /** For this module's routes. @internal */
  get selfService(): SelfService {
    return this.parts.selfService;
  }

  /** @internal */
  get verificationNeedsLogin(): boolean {
    return this.parts.options.verificationNeedsLogin === true;
  }

  /** Rejects with `second_factor_required` for a user who has one. */
  login(login: string, password: string, info?: RequestInfo): Promise<LoginResult> {
    return this.parts.refusals.recording('login', info, () =>
      this.parts.login.login(login, password, info),
    );
  }

  /**
   * For a user whom the app has identified by means of its own. The rest is as for `login`: the user
   * must exist and be enabled, and a second factor is asked for. `amr` holds RFC 8176 values.
   */
  signIn(userId: IdInput, info?: RequestInfo, amr: readonly string[] = []): Promise<LoginResult> {
    const { refusals, users, gate } = this.parts;
    return refusals.recording('login', info, async () => {
      const way = { name: 'app', methods: checkedNames(amr, 'amr') };
      const user = await users.findWithHash(checkedId(userId));
      if (!user) throw new AuthError('invalid_credentials', { reason: 'unknown_user' });
      return gate.admit(user, way, info) as Promise<LoginResult>;
    });
  }

  /** Sign-up: throttled, with the default roles. No session starts if the address must be verified first. */
  register(
    email: string,
    password: string,
    info?: RequestInfo,
    { name, fields = {} }: { name?: string; fields?: Record<string, unknown> } = {},
  ): Promise<LoginResult | { user: Account }> {
    const { refusals, options, outbox, login } = this.parts;
    return refusals.recording('register', info, async () => {
      const user = await this.signUp(email, password, { name, fields, way: 'password' }, info);
      if (outbox.isEnabled && (await this.parts.users.can('update')))
        outbox.send('email-verification', () => Promise.resolve(user), info);
      return options.requireVerifiedEmail
        ? { user: accountOf(user) }
        : (login.admit(user, password, { login: parseEmail(email) }, info) as Promise<LoginResult>);
    });
  }

  /** @internal */
  async signUp(
    email: string,
    password: string,
    {
      name,
      emailVerified,
      ...signUp
    }: Pick<NewAccount, 'name' | 'emailVerified'> & Pick<SignUp, 'way' | 'fields'>,
    info?: RequestInfo,
  ): Promise<KnownUser> {
    const { throttle, options, guesses, keeper } = this.parts;
    await throttle.spend('signUpPerAddress', networkOf(info?.ip));
    // First, so that attempts which could never succeed cannot block the address for its owner.
    const address = await keeper.check({ email, name, password: parsePassword(password) });
    await throttle.spend('signUpPerAccount', address.normal);
    const account = { email, name, password, emailVerified, roles: options.defaultRoles };
    const user = await keeper.add(address, account, info, signUp);
    await guesses.welcome(address.normal, user.id, info?.ip);
    return user;
  }

  /** For administrators and seed scripts: any roles, no throttle, no hooks, no message, no session. */
  async create(account: NewAccount, info?: RequestInfo): Promise<Account> {
    const { keeper } = this.parts;
    return accountOf(await keeper.add(await keeper.check(account), account, info));
  }

  async find(login: string): Promise<Account | undefined> {
    const user = await this.parts.users.findByLogin(parseLogin(login));
    return user && accountOf(usable(user));
  }

  async findById(userId: IdInput): Promise<Account | undefined> {
    const user = await this.parts.users.findById(checkedId(userId));
    return user && administered(user);
  }

  /** A page of accounts. Built-in ones come in the order of their addresses, and `search` is the start of one. `limit` is 50 unless given, and 1,000 at most. */
  async list(query: Partial<AccountQuery> = {}): Promise<{ users: Account[]; next?: string }> {
    const { users, next } = await this.parts.users.list(parseQuery(query));
    return { users: users.map(administered), ...(next !== undefined && { next }) };
  }

  /** Ends the user's other sessions. */
  changePassword(
    user: { id: IdInput; sessionId?: string },
    current: string,
    next: string,
    info?: RequestInfo,
  ): Promise<void> {
    return this.parts.refusals.recording('password-change', info, () =>
      this.parts.passwords.change(
        { id: checkedId(user.id), sessionId: user.sessionId },
        current,
        next,
        info,
      ),
    );
  }

  /** Resolves alike, and as fast, whether or not the address is known. */
  requestPasswordReset(email: string, info?: RequestInfo): Promise<void> {
    return this.requestMessage('password-reset', email, info);
  }

  /** Ends all of the user's sessions. */
  resetPassword(token: string, password: string, info?: RequestInfo): Promise<void> {
    return this.redeeming('password-reset', info, () =>
      this.parts.resets.reset(token, password, info),
    );
  }

  requestEmailVerification(email: string, info?: RequestInfo): Promise<void> {
    return this.requestMessage('email-verification', email, info);
  }

  /** With `verificationNeedsLogin`, `proof` must name the user who is signed in, or hold the password. */
  verifyEmail(
    token: string,
    info?: RequestInfo,
    proof: { userId?: IdInput; password?: string } = {},
  ): Promise<void> {
    return this.redeeming('email-verification', info, () => {
      const userId = proof.userId === undefined ? undefined : checkedId(proof.userId);
      return this.parts.emails.verify(token, { userId, password: proof.password }, info);
    });
  }

  /** Null or empty text removes the name. */
  async setName(userId: IdInput, name: string | null, info?: RequestInfo): Promise<Account> {
    return accountOf(await this.parts.keeper.rename(userId, name, info));
  }

  /** Ends the user's sessions, since their tokens carry the old roles. */
  async setRoles(userId: IdInput, roles: RolesInput, info?: RequestInfo): Promise<void> {
    await this.parts.keeper.change(
      userId,
      { roles: checkedNames(roles, 'Roles') },
      'account.roles_changed',
      info,
    );
  }

  /** Disabling ends the user's sessions and minted tokens. It rejects for an organization's last owner, unless `evenIfLastOwner`. */
  async setDisabled(
    userId: IdInput,
    disabled: boolean,
    info?: RequestInfo,
    { evenIfLastOwner = false }: { evenIfLastOwner?: boolean } = {},
  ): Promise<void> {
    await this.parts.keeper.change(
      userId,
      { disabled },
      disabled ? 'account.disabled' : 'account.enabled',
      info,
      evenIfLastOwner === true,
    );
  }

  /** For a user who has lost their second factors and recovery codes. It removes those, ends the sessions and clears the lockout. */
  resetFactors(userId: IdInput, info?: RequestInfo): Promise<void> {
    return this.parts.keeper.resetFactors(userId, info);
  }

  /** Lifts the hold on an account that the store lost a change to. Repeat that change first. */
  async release(userId: IdInput, info?: RequestInfo): Promise<void> {
    await this.parts.writes.release(checkedId(userId), info);
  }

  /** Takes effect at once, with no message. The new address counts as verified if the old one did. */
  async changeEmail(userId: IdInput, email: string, info?: RequestInfo): Promise<void> {
    const { users, keeper } = this.parts;
    await users.require('changeAccountEmail');
    const address = parseEmail(email);
    const user = await keeper.existing(userId);
    await keeper.move(user, address, user.emailVerified === true, info);
  }

  /** Deletes the account with its sessions, factors, links and keys. Only a revocation stays. */
  delete(userId: IdInput, info?: RequestInfo): Promise<void> {
    return this.parts.keeper.delete(userId, info);
  }

  private async requestMessage(purpose: Purpose, email: string, info?: RequestInfo): Promise<void> {
    const { refusals, throttle, outbox, users } = this.parts;
    await users.require(purpose === 'password-reset' ? 'setPasswordHash' : 'update');
    outbox.require();
    await refusals.recording(purpose, info, async () => {
      const login = parseLogin(email);
      await throttle.spend('mailPerAddress', networkOf(info?.ip));
      await throttle.spend('mailPerAccount', `${purpose} ${login.normal}`);
      outbox.send(purpose, () => users.findByLogin(login), info);
    });
  }

  private redeeming(
    purpose: Purpose,
    info: RequestInfo | undefined,
    redeem: () => Promise<void>,
  ): Promise<void> {
    return this.parts.refusals.recording(purpose, info, async () => {
      await this.parts.throttle.spend('redeemPerAddress', networkOf(info?.ip));
      await redeem();
    });
  }
}
