import { AuthError } from '../auth-error.js';
import { SECOND } from '../clock.js';
import { type Duration, parseDuration } from '../config/duration.js';
import type { SettingsReader } from '../config/settings-reader.js';
import { shortDigest } from '../digest.js';
import type { StoreMonitor } from '../store-monitor.js';
import type { Counter, CounterStore, CountStep } from './counter.store.js';

const DEFAULTS = {
  login: { limit: 5, window: '15m' },
  loginPerNetwork: { limit: 15, window: '15m' },
  loginPerAccount: { limit: 50, window: '15m' },
  loginPerAddress: { limit: 100, window: '15m' },
  passwordChangePerAccount: { limit: 5, window: '1h' },
  signUpPerAccount: { limit: 20, window: '15m' },
  signUpPerAddress: { limit: 60, window: '15m' },
  refreshPerAccount: { limit: 600, window: '1m' },
  refreshPerAddress: { limit: 3000, window: '1m' },
  mailPerAccount: { limit: 5, window: '15m' },
  mailPerAddress: { limit: 30, window: '15m' },
  redeemPerAddress: { limit: 30, window: '15m' },
  secondFactor: { limit: 5, window: '15m' },
  secondFactorPerDay: { limit: 25, window: '1d' },
  credentialChangePerAccount: { limit: 30, window: '1h' },
  adminPerAccount: { limit: 300, window: '1m' },
  signInPerAddress: { limit: 300, window: '15m' },
  codePerAccount: { limit: 10, window: '1h' },
  codePerAccountPerDay: { limit: 30, window: '1d' },
};

export type ThrottleName = keyof typeof DEFAULTS;
/** `login` counts an account and an address together, `loginPerNetwork` an account and an IPv6 /48. `limit: Infinity` turns one rule off. */
export type ThrottleOptions<More extends string = never> = Partial<
  Record<ThrottleName | More, { limit?: number; window?: Duration }>
>;
export type ThrottleRules = Record<ThrottleName, { limit: number; window: number }>;

/** `more` has the defaults of each feature's own rules. */
export function readThrottleRules(
  options: ThrottleOptions,
  more: readonly object[],
  reader: SettingsReader,
): ThrottleRules {
  const [rules, defaults] = [{} as ThrottleRules, { ...DEFAULTS }];
  for (const [name, rule] of more.flatMap(Object.entries))
    if (name in defaults) reader.problem('features', `has a second throttle rule named ${name}.`);
    else Object.assign(defaults, { [name]: rule as object });
  for (const name of Object.keys({ ...defaults, ...options }) as ThrottleName[]) {
    const { limit, window } = { ...defaults[name], ...options[name] };
    rules[name] = { limit, window: parseDuration(window) ?? 0 };
    if (!(name in defaults))
      reader.problem(`throttle.${name}`, `is not one of ${Object.keys(defaults).join(', ')}.`);
    else if (!(limit >= 1) || rules[name].window < SECOND)
      reader.problem(
        `throttle.${name}`,
        'needs a limit of 1 or more and a window of a second or more.',
      );
  }
  return rules;
}

/** A rule, and whom it counts. Without a `who` there is nothing to count. */
export type Charge = readonly [name: ThrottleName, who: string | undefined];

/** Fixed-window counters in the store, so that a limit holds across instances. */
export class Throttle {
  constructor(
    private readonly store: CounterStore,
    private readonly monitor: StoreMonitor,
    private readonly rules: ThrottleRules,
  ) {}

  /** Counts one attempt, and throws 429 past the limit. Without a `who` there is nothing to count. */
  async spend(name: ThrottleName, who: string | undefined): Promise<void> {
    const over = await this.spendInTurn([[name, who]]);
    if (over) throw over.refusal;
  }

  /** Counts one attempt under each rule, and stops at the first that is past its limit. */
  async spendInTurn(
    charges: Charge[],
  ): Promise<{ name: ThrottleName; refusal: AuthError } | undefined> {
    const counted = charges.filter((charge) => this.stepOf(charge));
    const counters = await this.take(counted.flatMap((charge) => this.stepOf(charge) ?? []));
    const name = counted[counters.length - 1]?.[0];
    const refusal = name && this.refusal(name, counters.at(-1));
    return refusal && { name, refusal };
  }

  /** Counts a guess before `check` runs. One that is right, or that an outage kept from being checked, is given back. */
  async guess<T>(
    charges: Charge[],
    check: () => Promise<T | undefined>,
    subject?: string,
  ): Promise<T | undefined> {
    const over = await this.spendInTurn(charges);
    if (over) throw Object.assign(over.refusal, { details: { ...over.refusal.details, subject } });
    const refund = (): Promise<unknown> => this.take(this.refundOf(...charges));
    const result = await check().catch((error: unknown) => {
      // Not awaited: the store may be what is down.
      if (error instanceof AuthError && error.code === 'auth_unavailable')
        refund().catch(() => undefined);
      throw error;
    });
    if (result !== undefined) await refund();
    return result;
  }

  /** As `spend`, through a store call that takes the step along with other work. */
  async spendWith<T extends { counter?: Counter }>(
    name: ThrottleName,
    who: string | undefined,
    call: (step: CountStep | undefined, now: number) => Promise<T>,
  ): Promise<T> {
    const step = this.stepOf([name, who]);
    const result = await this.monitor.call(() => call(step && stored(step), this.monitor.now()));
    const refusal = this.refusal(name, result.counter);
    if (refusal) throw refusal;
    return result;
  }

  async refund(name: ThrottleName, who: string | undefined): Promise<void> {
    await this.take(this.refundOf([name, who]));
  }

  async reset(...charges: Charge[]): Promise<void> {
    for (const { key } of charges.flatMap((charge) => this.stepOf(charge) ?? []))
      await this.clear(key);
  }

  /** The steps that take one attempt back, for `take`. */
  refundOf(...charges: Charge[]): CountStep[] {
    return charges
      .flatMap((charge) => this.stepOf(charge) ?? [])
      .map(({ key, window }) => ({ key, amount: -1, window }));
  }

  /** In one round trip, if the store can. Steps on the same counters must always come in one order. */
  async take(steps: CountStep[]): Promise<Counter[]> {
    const { store, monitor } = this;
    const inTurn = store.countInTurn?.bind(store);
    if (inTurn && steps.length > 0)
      return monitor.call(() => inTurn(steps.map(stored), monitor.now()));
    const counters: Counter[] = [];
    for (const { key, amount, window, limit = Infinity, clear } of steps) {
      if (clear) await this.clear(key);
      const counter =
        clear && amount === 0 ? { count: 0, resetAt: 0 } : await this.count(key, amount, window);
      counters.push(counter);
      if (counter.count > limit) break;
    }
    return counters;
  }

  /** Keys are stored as digests: people type passwords into the login field. */
  count(key: string, amount: number, window: number): Promise<Counter> {
    return this.monitor.call(() =>
      this.store.count(shortDigest(key), amount, window, this.monitor.now()),
    );
  }

  clear(key: string): Promise<void> {
    return this.monitor.call(() => this.store.clearCount(shortDigest(key)));
  }

  private stepOf([name, who]: Charge): CountStep | undefined {
    const { limit, window } = this.rules[name];
    if (who === undefined || limit === Infinity) return undefined;
    return { key: `${name}:${who}`, amount: 1, window, limit };
  }

  private refusal(name: ThrottleName, counter: Counter | undefined): AuthError | undefined {
    if (!counter || counter.count <= this.rules[name].limit) return undefined;
    return new AuthError('rate_limited', {
      detail: `over the limit ${name}`,
      retryAfter: Math.max(1, Math.ceil((counter.resetAt - this.monitor.now()) / SECOND)),
    });
  }
}

function stored(step: CountStep): CountStep {
  return { ...step, key: shortDigest(step.key) };
}
