import type { Admission } from '../../accounts/login/gate.js';
import type { AccountMessage } from '../../accounts/outbox.js';
import { sessionToStepUp } from '../../accounts/step-up.js';
import { type Login, parseEmail, storedSpelling } from '../../accounts/users/logins.js';
import { type KnownUser, usable } from '../../accounts/users/read-user.js';
import { networkOf } from '../../common/addresses.js';
import type { RequestInfo } from '../../common/audit/audit-event.js';
import { AuthError, invalidRequest, unavailable } from '../../common/auth-error.js';
import type { Charge } from '../../common/throttling/throttle.js';
import { parseTypedCode } from '../../common/typed-code.js';
import { undoing } from '../../common/undo.js';
import { checkedNames } from '../../sessions/grant.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { FeatureKit } from '../kit/feature-kit.js';
import type { Ticket, Tickets } from './tickets.js';

/** RFC 8176 has no value for a mailbox, and its `otp` would pass for an authenticator app. */
const WAY = { name: 'mail', methods: ['email'] };
const MAX_LENGTH = 64;

/** The token of a link, or else a code. */
export interface MailProof {
  token?: unknown;
  code?: unknown;
}

type Kit = Pick<
  FeatureKit,
  'users' | 'newUsers' | 'outbox' | 'gate' | 'voiding' | 'throttle' | 'refusals' | 'accountOptions'
>;

/** The normal form of a user's address, if they have one that can be mailed. */
export function addressOf(user: KnownUser | undefined): string | undefined {
  try {
    return parseEmail(user?.email).normal;
  } catch {
    return undefined;
  }
}

export class MailLoginService {
  constructor(
    private readonly kit: Kit,
    private readonly tickets: Tickets,
    private readonly signUp: boolean,
  ) {}

  /** The directory is asked only after the answer has gone, so neither it nor its timing tells. */
  start(email: unknown, info?: RequestInfo): Promise<void> {
    return this.kit.refusals.recording('mail-start', info, async () => {
      const login = parseEmail(email);
      await this.post(login, () => this.kit.users.findByLogin(login), info);
    });
  }

  verify(email: unknown, proof: MailProof, info?: RequestInfo): Promise<Admission> {
    const { refusals, voiding, gate } = this.kit;
    return refusals.recording('mail-verify', info, async () => {
      const ticket = await this.find(proof, () => parseEmail(email).normal, info);
      return this.spending(ticket, undefined, async () => {
        const user = await this.userOf(ticket, info);
        const way = { ...WAY, login: ticket.data.address };
        return gate.admit(await voiding.claim(user, info), way, info);
      });
    });
  }

  startStepUp(caller: VerifiedToken, info?: RequestInfo): Promise<void> {
    return this.kit.refusals.recording('mail-start', info, async () => {
      const { user, address } = await this.stepper(caller);
      await this.post({ typed: address, normal: address }, () => Promise.resolve(user), info);
    });
  }

  /** Nothing is claimed: whoever has both the session and the mail is no stranger to the account. */
  stepUp(caller: VerifiedToken, proof: MailProof, info?: RequestInfo): Promise<Admission> {
    return this.kit.refusals.recording('step-up', info, async () => {
      const { user, address, stepUpOf } = await this.stepper(caller);
      const ticket = await this.find(proof, () => address, info);
      const isTheirs = ticket.owner === user.id && ticket.data.address.normal === address;
      if (!isTheirs) refuse('mail_ticket_invalid', user.id);
      return this.spending(ticket, user.id, () =>
        this.kit.gate.admit(user, { ...WAY, stepUpOf }, info),
      );
    });
  }

  private spending(
    ticket: Ticket,
    subject: string | undefined,
    use: () => Promise<Admission>,
  ): Promise<Admission> {
    return undoing(async (onFailure) => {
      if (!(await this.tickets.spend(ticket, onFailure))) refuse('mail_ticket_invalid', subject);
      return use();
    });
  }

  private async stepper(
    caller: VerifiedToken,
  ): Promise<{ user: KnownUser; address: string; stepUpOf: string }> {
    const stepUpOf = sessionToStepUp(caller);
    const user = await this.kit.users.findWithHash(caller.principal.id);
    const address = addressOf(user);
    if (!user || address === undefined) throw invalidRequest('This account has no e-mail address.');
    return { user, address, stepUpOf };
  }

  private async post(
    asked: Login,
    findUser: () => Promise<KnownUser | undefined>,
    info: RequestInfo | undefined,
  ): Promise<void> {
    const { throttle, outbox } = this.kit;
    await throttle.spend('mailPerAddress', networkOf(info?.ip));
    await throttle.spend('mailPerAccount', `login ${asked.normal}`);
    outbox.post('login', async () => this.compose(asked, await findUser()), info);
  }

  private async compose(
    asked: Login,
    user: KnownUser | undefined,
  ): Promise<Omit<AccountMessage, 'purpose'> | undefined> {
    const { throttle, users } = this.kit;
    if (user ? user.disabled : !this.signUp) return undefined;
    if (!user && !(await users.can('create')))
      throw unavailable('no_create', 'signUp is on, but the "users" directory has no create()');
    const address = user ? addressOf(usable(user)) : asked.normal;
    if (address === undefined) throw unavailable('no_email', 'the user has no usable "email"');
    // An app's database may find one user under many spellings. They share one ticket and one limit.
    if (address !== asked.normal) await throttle.spend('mailPerAccount', `login ${address}`);
    const [userId, email] = [user?.id ?? '', user?.email ?? storedSpelling(asked)];
    const issued = await this.tickets.issue({ typed: email, normal: address }, userId);
    return issued && { email, userId, ...issued };
  }

  /** A guess at a code is counted for the address before it is checked, whether or not that is known. */
  private async find(
    { token, code }: MailProof,
    addressToUse: () => string,
    info: RequestInfo | undefined,
  ): Promise<Ticket> {
    const { throttle } = this.kit;
    const [given, ...more] = [token, code].filter((value) => value !== undefined && value !== null);
    if (typeof given !== 'string' || given.length > MAX_LENGTH || more.length > 0)
      throw invalidRequest("Send either the link's token or the code, as text.");
    await throttle.spend('signInPerAddress', networkOf(info?.ip));
    if (given === token)
      return (await this.tickets.byToken(given)) ?? refuse('mail_ticket_invalid');
    const address = addressToUse();
    const charges: Charge[] = [
      ['codePerAccount', address],
      ['codePerAccountPerDay', address],
    ];
    const over = await throttle.spendInTurn(charges);
    if (over) throw over.refusal;
    const ticket = await this.tickets.byCode(address, parseTypedCode(given));
    if (!ticket) refuse('wrong_mail_code');
    await throttle.take(throttle.refundOf(...charges));
    return ticket;
  }

  /** The ticket opens an account only while that has the address to which the mail went. */
  private async userOf(
    { owner, data: { address } }: Ticket,
    info?: RequestInfo,
  ): Promise<KnownUser> {
    const user =
      (await this.kit.users.findByLogin(address)) ??
      (owner === '' && this.signUp ? await this.newUser(address, info) : undefined);
    // Without an owner, someone may have signed up with the address since the mail went.
    if (user && [user.id, ''].includes(owner) && addressOf(user) === address.normal) return user;
    return refuse('user_changed', owner || undefined);
  }

  /** Of two sign-ups at once, the loser finds the winner's account, if that is made by then. */
  private async newUser(login: Login, info?: RequestInfo): Promise<KnownUser | undefined> {
    const { users, newUsers, accountOptions } = this.kit;
    const roles = checkedNames(accountOptions.defaultRoles, 'Roles');
    await newUsers.add(login, { passwordHash: '', roles, emailVerified: true }, info);
    return users.findByLogin(login);
  }
}

function refuse(reason: string, subject?: string): never {
  throw new AuthError('invalid_credentials', {
    message: 'The link or the code is wrong, was already used or has expired.',
    reason,
    subject,
  });
}
