import type { OptionReader } from '../kit/feature.js';
import {
  type AuthError,
  type Clock,
  type Duration,
  HOUR,
  MINUTE,
  parseDuration,
  SECOND,
  unavailable,
} from '../kit/helpers.js';
import { failureOf, SendFailure } from './failures.js';
import type { Mail, MailTransport } from './mail.options.js';

const ATTEMPT_TIMEOUT = 12 * SECOND;
const DELAYS = [5 * SECOND, 15 * SECOND, 45 * SECOND, MINUTE];
/** A function is billed while it waits, and its caller may be waiting too. */
const SERVERLESS_DELAYS = [SECOND];
const MAX_RETRIES = 10;
const SHUTDOWN = 'the app is shutting down';

export function readRetryDelays(
  given: unknown,
  isServerless: boolean,
  reader: OptionReader,
): readonly number[] {
  if (given === undefined) return isServerless ? SERVERLESS_DELAYS : DELAYS;
  const delays = Array.isArray(given)
    ? Array.from(given as Duration[], (delay) => parseDuration(delay) ?? Infinity)
    : [Infinity];
  if (delays.length > MAX_RETRIES || delays.some((delay) => delay > HOUR))
    reader.problem(
      'mail({ retryDelays })',
      `must be a list of up to ${MAX_RETRIES} durations of an hour or less, as in ['5s', '1m'].`,
    );
  return delays;
}

/** Hands emails to a transport, and retries those that may yet get through. */
export class Courier {
  private readonly waits = new Set<() => void>();
  private readonly attempts = new Set<() => void>();
  private state: 'running' | 'stopping' | 'aborted' = 'running';

  constructor(
    private readonly transport: MailTransport,
    private readonly delays: readonly number[],
    private readonly clock: Clock,
  ) {}

  get longestDelivery(): number {
    return this.delays.reduce((sum, delay) => sum + delay + ATTEMPT_TIMEOUT, ATTEMPT_TIMEOUT);
  }

  /** No retry comes after `expiresAt`, when the link in the email is of no use. */
  async send(mail: Mail, expiresAt?: Date): Promise<void> {
    for (let count = 1; ; count++) {
      const failure = await this.attempt(mail).then(() => undefined, failureOf);
      if (!failure) return;
      const delay = this.delays[count - 1];
      const givingUp = (why = ''): AuthError =>
        unavailable('mail_failed', `${failure.message} (attempt ${count}${why && `; ${why}`})`);
      if (failure.isPermanent || delay === undefined) throw givingUp();
      if (expiresAt && this.clock.now() + delay >= expiresAt.getTime())
        throw givingUp('the link would expire before the next');
      if (this.state === 'running') await this.wait(delay);
      if (this.state !== 'running') throw givingUp(SHUTDOWN);
    }
  }

  /** Emails that wait for a retry fail at once. Attempts that are under way go on. */
  stopRetrying(): void {
    if (this.state === 'running') this.state = 'stopping';
    for (const end of this.waits) end();
  }

  abort(): void {
    this.state = 'aborted';
    for (const end of [...this.waits, ...this.attempts]) end();
  }

  private async attempt(mail: Mail): Promise<void> {
    if (this.state === 'aborted') throw new SendFailure(SHUTDOWN, true);
    const controller = new AbortController();
    let fail: (failure: SendFailure) => void;
    const cutShort = new Promise<never>((_, reject) => (fail = reject));
    const end = (): void => fail(new SendFailure(SHUTDOWN, true));
    const timer = setTimeout(
      () => fail(new SendFailure(`no answer within ${ATTEMPT_TIMEOUT} ms`, false)),
      ATTEMPT_TIMEOUT,
    );
    this.attempts.add(end);
    try {
      // A copy, since nodemailer and other senders change what they are given.
      await Promise.race([this.transport({ ...mail }, { signal: controller.signal }), cutShort]);
    } finally {
      clearTimeout(timer);
      this.attempts.delete(end);
      controller.abort();
    }
  }

  private wait(delay: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.waits.delete(end);
        resolve();
      };
      const timer = setTimeout(end, delay);
      this.waits.add(end);
    });
  }
}
