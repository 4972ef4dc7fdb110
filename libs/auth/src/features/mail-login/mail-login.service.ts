import type { Kit } from '../kit/contracts.js';
import {
  type AccountMessage,
  type Admission,
  type KnownUser,
  type Login,
  parseEmail,
  type RequestInfo,
  sessionToStepUp,
  storedSpelling,
  usable,
  type VerifiedToken,
} from '../kit/data.js';
import {
  AuthError,
  invalidRequest,
  networkOf,
  parseTypedCode,
  unavailable,
  undoing,
} from '../kit/helpers.js';
import type { Ticket, Tickets } from './tickets.js';

/** RFC 8176 has no value for a mailbox, and its `otp` would pass for an authenticator app. */
const WAY = { name: 'mail', methods: ['email'] };
const MAX_LENGTH = 64;

/** The token of a link, or else a code. */
export interface MailProof {
  token?: unknown;
  code?: unknown;
}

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
    private readonly kit: Pick<Kit, 'app' | 'requests' | 'users' | 'logins'>,
    private readonly tickets: Tickets,
    private readonly signUp: boolean,
  ) {}

  /** The directory is asked only after the answer has gone, so neither it nor its timing tells. */
  start(email: unknown, info?: RequestInfo): Promise<void> {
    return this.kit.requests.attempt('mail-start', info, async () => {
      const login = parseEmail(email);
      await this.post(login, () => this.kit.users.findByLogin(login), info);
    });
  }

  verify(email: unknown, proof: MailProof, info?: RequestInfo): Promise<Admission> {
    const { requests, users, logins } = this.kit;
    return requests.attempt('mail-verify', info, async () => {
      const ticket = await this.find(proof, () => parseEmail(email).normal, info);
      return this.spending(ticket, undefined, async () => {
        const user = await this.userOf(ticket, info);
        const way = { ...WAY, login: ticket.data.address };
        return logins.admit(await users.claim(user, info), way, info);
      });
    });
  }

  startStepUp(caller: VerifiedToken, info?: RequestInfo): Promise<void> {
    return this.kit.requests.attempt('mail-start', info, async () => {
      const { user, address } = await this.stepper(caller);
      await this.post({ typed: address, normal: address }, () => Promise.resolve(user), info);
    });
  }

  /** Nothing is claimed: whoever has both the session and the mail is no stranger to the account. */
  stepUp(caller: VerifiedToken, proof: MailProof, info?: RequestInfo): Promise<Admission> {
    return this.kit.requests.attempt('step-up', info, async () => {
      const { user, address, stepUpOf } = await this.stepper(caller);
      const ticket = await this.find(proof, () => address, info);
      const isTheirs = ticket.owner === user.id && ticket.data.address.normal === address;
      if (!isTheirs) refuse('mail_ticket_invalid', user.id);
      return this.spending(ticket, user.id, () =>
        this.kit.logins.admit(user, { ...WAY, stepUpOf }, info),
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
    const { requests, users } = this.kit;
    await requests.limit('mailPerAddress', networkOf(info?.ip));
    await requests.limit('mailPerAccount', `login ${asked.normal}`);
    users.mail('login', async () => this.compose(asked, await findUser()), info);
  }

  private async compose(
    asked: Login,
    user: KnownUser | undefined,
  ): Promise<Omit<AccountMessage, 'purpose'> | undefined> {
    const { requests, users } = this.kit;
    if (user ? user.disabled : !this.signUp) return undefined;
    if (!user && !(await users.can('create')))
      throw unavailable('no_create', 'signUp is on, but the "users" directory has no create()');
    const address = user ? addressOf(usable(user)) : asked.normal;
    if (address === undefined) throw unavailable('no_email', 'the user has no usable "email"');
    // An app's database may find one user under many spellings. They share one ticket and one limit.
    if (address !== asked.normal) await requests.limit('mailPerAccount', `login ${address}`);
    const [userId, email] = [user?.id ?? '', user?.email ?? storedSpelling(asked)];
    const issued = await this.tickets.issue({ typed: email, normal: address }, userId);
    return issued && { email, userId, ...(user?.name && { name: user.name }), ...issued };
  }

  /** A guess at a code is counted for the address before it is checked, whether or not that is known. */
  private async find(
    { token, code }: MailProof,
    addressToUse: () => string,
    info: RequestInfo | undefined,
  ): Promise<Ticket> {
    const { requests } = this.kit;
    const [given, ...more] = [token, code].filter((value) => value !== undefined && value !== null);
    if (typeof given !== 'string' || given.length > MAX_LENGTH || more.length > 0)
      throw invalidRequest("Send either the link's token or the code, as text.");
    await requests.limit('signInPerAddress', networkOf(info?.ip));
    if (given === token)
      return (await this.tickets.byToken(given)) ?? refuse('mail_ticket_invalid');
    const address = addressToUse();
    const ticket = await requests.guess(
      ['codePerAccount', 'codePerAccountPerDay'],
      address,
      async () => this.tickets.byCode(address, parseTypedCode(given)),
    );
    return ticket ?? refuse('wrong_mail_code');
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
    const { app, users } = this.kit;
    const roles = [...app.defaultRoles];
    await users.create(login, { passwordHash: '', roles, emailVerified: true }, WAY.name, info);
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
