import { appFault } from '../common/app-fault.js';
import { AuthError } from '../common/auth-error.js';
import { HOUR, MINUTE } from '../common/clock.js';
import { digest, randomText } from '../common/digest.js';
import type { StoreMonitor } from '../common/store-monitor.js';
import { isRefusal } from '../common/undo.js';
import type { TicketStore } from './users/account.store.js';
import type { DirectoryClient } from './users/directory-client.js';
import type { KnownUser } from './users/read-user.js';
import type { User } from './users/user-directory.js';

const LIFETIMES = {
  'password-reset': 15 * MINUTE,
  'email-verification': 24 * HOUR,
  'email-change': HOUR,
};
export type Purpose = keyof typeof LIFETIMES;
/** In place of a binding, which no user matches: a second visit to the link is told that it is done. */
const VERIFIED = 'verified';
const MAX_TOKEN_LENGTH = 2048;
const RANDOM_BYTES = 32;
const RANDOM_LENGTH = 43;

/** A token dies with the address that the account had and, unless it only verifies that, with the password. */
function bindingOf(purpose: Purpose, user: User): string {
  return digest(
    JSON.stringify([user.email, purpose !== 'email-verification' && user.passwordHash]),
  );
}

export function invalidLink(reason = 'one_time_token_invalid'): AuthError {
  return new AuthError('invalid_request', {
    message: 'This link is not valid, was already used or has expired.',
    reason,
  });
}

export class OneTimeTokens {
  constructor(
    private readonly store: TicketStore,
    private readonly monitor: StoreMonitor,
    private readonly users: DirectoryClient,
  ) {}

  /** `cargo` travels in the token, where its holder can read it but not change it. The store sees only a digest. */
  async issue(
    purpose: Purpose,
    user: User,
    cargo = '',
  ): Promise<{ token: string; expiresAt: Date }> {
    if (user.id === '') throw appFault('The "users" directory gave a user without a usable "id".');
    const token = randomText(RANDOM_BYTES) + Buffer.from(cargo).toString('base64url');
    const now = this.monitor.now();
    const ticket = {
      userId: String(user.id),
      binding: bindingOf(purpose, user),
      expiresAt: now + LIFETIMES[purpose],
    };
    await this.monitor.call(() =>
      this.store.saveTicket(digest(`${purpose} ${token}`), ticket, now),
    );
    return { token, expiresAt: new Date(ticket.expiresAt) };
  }

  /**
   * Uses the token up and gives its user to `use`. If that fails, the token is put back: after an
   * outage, also for the user as `use` may have changed them.
   */
  async redeem<T>(
    purpose: Purpose,
    token: unknown,
    use: (user: KnownUser, cargo: string, alsoFor: (changed: User) => void) => Promise<T>,
  ): Promise<T> {
    const refusal = invalidLink();
    if (typeof token !== 'string' || token.length > MAX_TOKEN_LENGTH) throw refusal;
    const key = digest(`${purpose} ${token}`);
    const ticket = await this.monitor.call(() => this.store.consumeTicket(key));
    if (!ticket || this.monitor.now() >= ticket.expiresAt) throw refusal;
    const save = (binding: string): Promise<void> =>
      this.monitor.call(() =>
        this.store.saveTicket(key, { ...ticket, binding }, this.monitor.now()),
      );
    let { binding } = ticket;
    try {
      if (binding === VERIFIED) throw invalidLink('already_verified');
      const user = await this.users.findWithHash(ticket.userId);
      if (!user || user.disabled || !binding.split(' ').includes(bindingOf(purpose, user)))
        throw refusal;
      const cargo = Buffer.from(token.slice(RANDOM_LENGTH), 'base64url').toString();
      const result = await use(user, cargo, (changed) => {
        binding = `${bindingOf(purpose, user)} ${bindingOf(purpose, changed)}`;
      });
      if (purpose === 'email-verification') await save(VERIFIED).catch(() => undefined);
      return result;
    } catch (error) {
      if (!(error instanceof AuthError && error.reason === refusal.reason))
        await save(isRefusal(error) ? ticket.binding : binding);
      throw error;
    }
  }
}
