import type { AccountMessage, AccountNotice, Mailer } from '../kit/data.js';
import { SECOND } from '../kit/helpers.js';
import type { Composer, Occasion } from './composer.js';
import type { Courier } from './courier.js';

/** For the user's lookup, and the app's `texts` and `layout`. */
const TIME_TO_COMPOSE = 30 * SECOND;

/** Turns what the core has to say into emails, and sends them. */
export class AccountMailer implements Mailer {
  readonly distrustsUnverified = true;
  readonly timeout: number;

  constructor(
    private readonly composer: Composer,
    private readonly courier: Courier,
  ) {
    this.timeout = TIME_TO_COMPOSE + courier.longestDelivery;
  }

  deliver({ token, expiresAt, ...message }: AccountMessage): Promise<void> {
    return this.send({ ...message, items: [], ...(token !== '' && { token, expiresAt }) });
  }

  notify({ change, ...notice }: AccountNotice): Promise<void> {
    return this.send({ ...notice, purpose: change });
  }

  stopRetrying(): void {
    this.courier.stopRetrying();
  }

  abort(): void {
    this.courier.abort();
  }

  private async send(occasion: Occasion): Promise<void> {
    await this.courier.send(await this.composer.compose(occasion), occasion.expiresAt);
  }
}
