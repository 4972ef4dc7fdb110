import { networkOf, siteOf } from '../../common/addresses.js';
import { AuthError } from '../../common/auth-error.js';
import { DAY } from '../../common/clock.js';
import type { CountStep } from '../../common/throttling/counter.store.js';
import type { Charge, Throttle } from '../../common/throttling/throttle.js';

const ADDRESS_KNOWN_FOR = 30 * DAY;
const MAX_WAITING = 100;

interface Line {
  waiting: number;
  /** The end of the last attempt. It resolves to an outage, if it met one. */
  last: Promise<AuthError | undefined> | undefined;
}

function pairOf(account: string, ip: string | undefined): string {
  return `${networkOf(ip) ?? ''} ${account}`;
}

/** The name under which a user is counted however the login was spelt. No login holds a NUL. */
export function accountById(id: string | number): string {
  return `\0id ${id}`;
}

/** Limits password guesses. Each is counted before it is checked, so parallel ones gain nothing. */
export class GuessLimiter {
  private readonly lines = new Map<string, Line>();

  constructor(private readonly throttle: Throttle) {}

  /** `check` rejects for a wrong guess. One client's attempts take turns, so that right ones never add up. */
  async attempt<T>(account: string, ip: string | undefined, check: () => Promise<T>): Promise<T> {
    const pair = pairOf(account, ip);
    const line = this.lines.get(pair) ?? { waiting: 0, last: undefined };
    if (line.waiting >= MAX_WAITING)
      throw new AuthError('rate_limited', { detail: 'too many attempts at once', retryAfter: 1 });
    line.waiting++;
    this.lines.set(pair, line);
    const result = Promise.resolve(line.last).then((outage) => {
      if (outage) throw new AuthError(outage.code, outage.details);
      return this.counted(account, ip, networkOf(ip), check, (refusal) => Promise.reject(refusal));
    });
    line.last = result.then(
      () => undefined,
      (error: unknown) => (isOutage(error) ? error : undefined),
    );
    try {
      return await result;
    } finally {
      if (--line.waiting === 0) this.lines.delete(pair);
    }
  }

  /** Counts a guess against an account. Past a limit, `whenBlocked` gets the 429 and `check` is not run. */
  guess<T>(
    account: string,
    ip: string | undefined,
    check: () => Promise<T>,
    whenBlocked: (refusal: AuthError) => Promise<never>,
  ): Promise<T> {
    return this.counted(account, ip, undefined, check, whenBlocked);
  }

  /** After a sign-up or a reset, as after a login: the counts start again, and the address is known. */
  async welcome(login: string, userId: string | number, ip: string | undefined): Promise<void> {
    await Promise.all(
      [login, accountById(userId)].map((account) => this.throttle.take(trust(account, ip))),
    );
  }

  /** One round trip before the check, and one after a right guess. `address` is counted too, if given. */
  private async counted<T>(
    account: string,
    ip: string | undefined,
    address: string | undefined,
    check: () => Promise<T>,
    whenBlocked: (refusal: AuthError) => Promise<never>,
  ): Promise<T> {
    const { throttle } = this;
    const ofAddress: Charge = ['loginPerAddress', address];
    const ofPair: Charge = ['login', pairOf(account, ip)];
    // A guess that a narrower limit has stopped does not count here, so one site cannot lock the account.
    const ceiling: Charge[] = [
      ['loginPerNetwork', siteKey(account, ip)],
      ['loginPerAccount', account],
    ];
    const over = await throttle.spendInTurn([ofAddress, ofPair, ...ceiling]);
    if (over?.name === 'loginPerAddress') throw over.refusal;
    if (over && (over.name === 'login' || !(await this.isKnown(account, ip)))) {
      // One client hammering one account must not shut out all who share its address.
      await throttle.refund(...ofAddress);
      return whenBlocked(over.refusal);
    }
    let result: T;
    try {
      result = await check();
    } catch (error) {
      // Not awaited: the store may be what is down.
      if (isOutage(error))
        throttle.take(throttle.refundOf(ofAddress, ofPair, ...ceiling)).catch(() => undefined);
      throw error;
    }
    await throttle.take([
      ...throttle.refundOf(ofAddress),
      ...trust(account, ip),
      ...throttle.refundOf(...ceiling),
    ]);
    return result;
  }

  private async isKnown(account: string, ip: string | undefined): Promise<boolean> {
    return (await this.throttle.count(`known:${pairOf(account, ip)}`, 0, 1)).count > 0;
  }
}

function trust(account: string, ip: string | undefined): CountStep[] {
  const pair = pairOf(account, ip);
  return [
    { key: `login:${pair}`, amount: 0, window: 0, clear: true },
    { key: `known:${pair}`, amount: 1, window: ADDRESS_KNOWN_FOR, clear: true },
  ];
}

function siteKey(account: string, ip: string | undefined): string | undefined {
  const site = siteOf(ip);
  return site && `${site} ${account}`;
}

function isOutage(error: unknown): error is AuthError {
  return error instanceof AuthError && error.code === 'auth_unavailable';
}
