import { Logger } from '@nestjs/common';
import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { AuthError } from '../common/auth-error.js';
import { SECOND } from '../common/clock.js';
import type { StoreMonitor } from '../common/store-monitor.js';
import { withTimeout } from '../common/timeout.js';
import { originOf } from '../common/values.js';
import type { OneTimeTokens, Purpose } from './one-time-tokens.js';
import type { User } from './users/user-directory.js';

export interface AccountMessage {
  /** The last two are notices to the old address, and their `token` is empty. */
  purpose:
    | 'password-reset'
    | 'email-verification'
    | 'login'
    | 'email-change'
    | 'email-change-requested'
    | 'email-changed';
  /** The address on the account, never the one that was typed. With `email-change`, the new one. */
  email: string;
  userId: string;
  /** Put it in a link to your own page. Build that link from your settings, not from the Host header. */
  token: string;
  /** With `login`: six digits to type, in place of the link. */
  code?: string;
  /** With a notice: the address that the account moves to. */
  newEmail?: string;
  expiresAt: Date;
}

/** An account has lost credentials that its holder did not remove one by one, as by a reset. */
export interface RemovalNotice {
  email: string;
  userId: string;
  /** Such as `totp`, `passkey`, `recovery-codes`, `social` and `password`. */
  removed: string[];
}

/** All but the purpose; or nothing, to send nothing. */
type Compose = () => Promise<Omit<AccountMessage, 'purpose'> | undefined>;

export type Deliver = (message: AccountMessage) => unknown;

const MAX_PENDING = 1000;
const DELIVERY_TIMEOUT = 30 * SECOND;

/** Looks the user up and delivers after the answer has gone, so its timing tells nothing. */
export class Outbox {
  private readonly pending = new Set<Promise<void>>();

  constructor(
    private readonly tokens: OneTimeTokens,
    private readonly audit: AuditService,
    private readonly monitor: StoreMonitor,
    private readonly deliver: Deliver | undefined,
  ) {}

  get isEnabled(): boolean {
    return this.deliver !== undefined;
  }

  require(): void {
    if (!this.isEnabled)
      throw new AuthError('not_found', {
        message: 'This app sends no account messages (accounts.deliver is not set).',
      });
  }

  /** A message with a one-time token. */
  send(purpose: Purpose, findUser: () => Promise<User | undefined>, info?: RequestInfo): void {
    const compose: Compose = async () => {
      const user = await findUser();
      if (!user || user.disabled || (purpose === 'email-verification' && user.emailVerified))
        return undefined;
      if (!user.email) return void this.failed(purpose, 'the user has no "email" field', info);
      const issued = await this.tokens.issue(purpose, user);
      return { email: user.email, userId: String(user.id), ...issued };
    };
    this.post(purpose, compose, info);
  }

  /** A message without a token, to the address that the user has. */
  notify(
    purpose: AccountMessage['purpose'],
    { id, email }: Pick<User, 'id' | 'email'>,
    about: Pick<AccountMessage, 'newEmail'>,
    info?: RequestInfo,
  ): void {
    if (!email) return;
    const expiresAt = new Date(this.monitor.now());
    const notice = { email, userId: String(id), ...about, token: '', expiresAt };
    this.post(purpose, () => Promise.resolve(notice), info);
  }

  post(purpose: AccountMessage['purpose'], compose: Compose, info?: RequestInfo): void {
    this.queue(purpose, () => this.run(purpose, compose), info);
  }

  /** `deliver` gives the id of the user to whom it has sent something. */
  queue(purpose: string, deliver: () => Promise<string | undefined>, info?: RequestInfo): void {
    if (this.pending.size >= MAX_PENDING)
      return this.failed(purpose, 'too many messages are waiting', info);
    const job = new Promise((resolve) => setImmediate(resolve))
      .then(() => withTimeout(deliver(), DELIVERY_TIMEOUT))
      .then((subject) => {
        if (subject !== undefined)
          this.audit.record({ type: 'message.sent', purpose, subject }, info);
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
    this.audit.pending.add(job);
  }

  async flush(): Promise<void> {
    await withTimeout(Promise.all(this.pending), 3 * SECOND).catch(() =>
      new Logger('AuthAccounts').warn('Some account messages were not delivered before shutdown.'),
    );
  }

  private async run(
    purpose: AccountMessage['purpose'],
    compose: Compose,
  ): Promise<string | undefined> {
    const message = await compose();
    if (message) await this.deliver?.({ purpose, ...message });
    return message?.userId;
  }

  private failed(purpose: string, detail: string, info?: RequestInfo): void {
    this.audit.record({ type: 'message.failed', outcome: 'failure', purpose, detail }, info);
  }
}
