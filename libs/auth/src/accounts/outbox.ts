import { Logger } from '@nestjs/common';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { AuthError } from '../common/auth-error.js';
import { SECOND } from '../common/clock.js';
import type { StoreMonitor } from '../common/store-monitor.js';
import { withTimeout } from '../common/timeout.js';
import { originOf } from '../common/values.js';
import type { OneTimeTokens, Purpose } from './one-time-tokens.js';
import type { DirectoryClient } from './users/directory-client.js';
import type { KnownUser } from './users/read-user.js';

export interface AccountMessage {
  /** The last two are notices to the old address, and their `token` is empty. */
  purpose:
    | 'password-reset'
    | 'email-verification'
    | 'login'
    | 'invitation'
    | 'email-change'
    | 'email-change-requested'
    | 'email-changed';
  /** The address on the account, never the one that was typed. With `email-change`, the new one. */
  email: string;
  /** Empty in an `invitation`. */
  userId: string;
  /** The user's own text. Whoever signs up chooses both it and the address, so keep it out of mail to an unverified one. */
  name?: string;
  /** Put it in a link to your own page. Build that link from your settings, not from the Host header. */
  token: string;
  /** With `login`: six digits to type, in place of the link. */
  code?: string;
  /** With a notice: the address that the account moves to. */
  newEmail?: string;
  /** With `invitation`. Both names are a user's own text, and the address may be a stranger's. */
  invitation?: {
    organizationId: string;
    organizationName: string;
    role: string;
    inviterName?: string;
  };
  expiresAt: Date;
}

/** An account has lost credentials that its holder did not remove one by one, as by a reset. */
export interface RemovalNotice {
  email: string;
  userId: string;
  /** Such as `totp`, `passkey`, `recovery-codes`, `social` and `password`. */
  removed: string[];
}

/** Tells a user of a change to what opens their account. */
export interface AccountNotice {
  change:
    | 'password-changed'
    | 'factor-added'
    | 'factor-removed'
    | 'recovery-codes-renewed'
    | 'recovery-code-used'
    | 'credentials-removed';
  email: string;
  userId: string;
  name?: string;
  /** The factors or credentials concerned, as in `RemovalNotice`. */
  items: string[];
}

/** What sends the outbox's mail. An `AuthError` from it puts its `detail` in the audit event. */
export interface Mailer {
  deliver?(message: AccountMessage): unknown;
  notify?(notice: AccountNotice): unknown;
  /** For one message, with any retries. Default 30 seconds. */
  readonly timeout?: number;
  /**
   * An unverified address may be a stranger's. With this, it hears of no change of address, and only
   * a verified one is sent what a user has typed: `name` and `newEmail`.
   */
  readonly distrustsUnverified?: boolean;
  /** Shutdown has begun. */
  stopRetrying?(): void;
  /** Shutdown will wait no longer. */
  abort?(): void;
}

/** All but the purpose; or nothing, to send nothing. */
type Compose = () => Promise<Omit<AccountMessage, 'purpose'> | undefined>;

export type Deliver = (message: AccountMessage) => unknown;

type Addressee = Pick<KnownUser, 'id' | 'email' | 'name'>;

export function addressee({ id, name }: Addressee): Pick<AccountMessage, 'userId' | 'name'> {
  return { userId: id, ...(name && { name }) };
}

const MAX_PENDING = 1000;
const DELIVERY_TIMEOUT = 30 * SECOND;

/** Looks the user up and delivers after the answer has gone, so its timing tells nothing. */
export class Outbox {
  private readonly pending = new Set<Promise<void>>();

  constructor(
    private readonly parts: {
      oneTimeTokens: OneTimeTokens;
      users: DirectoryClient;
      audit: AuditService;
      monitor: StoreMonitor;
      mailer: Mailer;
      notifyRemoval: ((notice: RemovalNotice) => unknown) | undefined;
    },
  ) {}

  get isEnabled(): boolean {
    return this.parts.mailer.deliver !== undefined;
  }

  require(): void {
    if (!this.isEnabled)
      throw new AuthError('not_found', {
        message: 'This app sends no account messages (accounts.deliver is not set).',
      });
  }

  /** A message with a one-time token. */
  send(purpose: Purpose, findUser: () => Promise<KnownUser | undefined>, info?: RequestInfo): void {
    const compose: Compose = async () => {
      const user = await findUser();
      if (!user || user.disabled || (purpose === 'email-verification' && user.emailVerified))
        return undefined;
      if (!user.email) return void this.failed(purpose, 'the user has no "email" field', info);
      const issued = await this.parts.oneTimeTokens.issue(purpose, user);
      return { email: user.email, ...addressee(user), ...issued };
    };
    this.post(purpose, compose, info);
  }

  /** A message without a token, to the address that the user has. */
  notify(
    purpose: AccountMessage['purpose'],
    user: Addressee & Pick<KnownUser, 'emailVerified'>,
    about: Pick<AccountMessage, 'newEmail'>,
    info?: RequestInfo,
  ): void {
    const { mailer, monitor } = this.parts;
    const { id: userId, email } = user;
    if (!email || (mailer.distrustsUnverified && user.emailVerified === false)) return;
    const typed = this.mayQuoteTo(user) && { ...addressee(user), ...about };
    const expiresAt = new Date(monitor.now());
    const deliver = async (): Promise<string> => {
      await mailer.deliver?.({ purpose, email, userId, ...typed, token: '', expiresAt });
      return userId;
    };
    this.queue(purpose, deliver, info);
  }

  /** For a change that the user made, as far as we know. An unverified address may be a stranger's, and hears nothing. */
  tell(id: string, change: AccountNotice['change'], items: string[], info?: RequestInfo): void {
    const { users, mailer } = this.parts;
    const deliver = async (): Promise<string | undefined> => {
      const user = await users.findById(id);
      if (!user?.email || user.emailVerified === false) return undefined;
      const typed = this.mayQuoteTo(user) && addressee(user);
      await mailer.notify?.({ change, email: user.email, userId: user.id, ...typed, items });
      return id;
    };
    if (mailer.notify) this.queue(change, deliver, info);
  }

  /** For credentials that the user did not remove one by one. */
  tellOfRemoval({ id: userId, email }: Addressee, removed: string[], info?: RequestInfo): void {
    const { mailer, notifyRemoval } = this.parts;
    if (!email || !(notifyRemoval ?? mailer.notify)) return;
    const deliver = async (): Promise<string> => {
      await (notifyRemoval
        ? notifyRemoval({ email, userId, removed })
        : mailer.notify?.({ change: 'credentials-removed', email, userId, items: removed }));
      return userId;
    };
    this.queue('removal-notice', deliver, info);
  }

  post(purpose: AccountMessage['purpose'], compose: Compose, info?: RequestInfo): void {
    this.queue(purpose, () => this.run(purpose, compose), info);
  }

  /** `deliver` gives the id of the user to whom it has sent something. */
  private queue(
    purpose: string,
    deliver: () => Promise<string | undefined>,
    info?: RequestInfo,
  ): void {
    if (this.pending.size >= MAX_PENDING)
      return this.failed(purpose, 'too many messages are waiting', info);
    const job = new Promise((resolve) => setImmediate(resolve))
      .then(() => withTimeout(deliver(), this.parts.mailer.timeout ?? DELIVERY_TIMEOUT))
      .then((subject) => {
        if (subject !== undefined)
          this.parts.audit.record({ type: 'message.sent', purpose, subject }, info);
      })
      .catch((error: unknown) =>
        this.failed(
          purpose,
          (error instanceof AuthError && error.details.detail) || originOf(error),
          info,
        ),
      )
      .finally(() => this.pending.delete(job));
    this.pending.add(job);
    this.parts.audit.pending.add(job);
  }

  async flush(): Promise<void> {
    await withTimeout(Promise.all(this.pending), 3 * SECOND).catch(() =>
      new Logger('AuthAccounts').warn('Some account messages were not delivered before shutdown.'),
    );
  }

  async close(): Promise<void> {
    this.parts.mailer.stopRetrying?.();
    await this.flush();
    this.parts.mailer.abort?.();
  }

  private async run(
    purpose: AccountMessage['purpose'],
    compose: Compose,
  ): Promise<string | undefined> {
    const message = await compose();
    if (message) await this.parts.mailer.deliver?.(await this.screened({ purpose, ...message }));
    return message?.userId;
  }

  private mayQuoteTo(user: Pick<KnownUser, 'emailVerified'>): boolean {
    return !this.parts.mailer.distrustsUnverified || user.emailVerified === true;
  }

  /** Takes the name out, unless the mailer may have it for this address. */
  private async screened(message: AccountMessage): Promise<AccountMessage> {
    const { name, ...nameless } = message;
    if (name === undefined || !this.parts.mailer.distrustsUnverified) return message;
    const user = await this.parts.users.findById(message.userId).catch(() => undefined);
    return user?.email === message.email && this.mayQuoteTo(user) ? message : nameless;
  }

  private failed(purpose: string, detail: string, info?: RequestInfo): void {
    this.parts.audit.record({ type: 'message.failed', outcome: 'failure', purpose, detail }, info);
  }
}
