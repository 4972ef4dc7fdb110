import { createRequire } from 'node:module';
import { join } from 'node:path';
import passport from 'passport';
import { isRecord } from '../common/values.js';

/** The part of passport that holds the strategies, for the whole process. */
export interface Passport {
  _strategies: Record<string, object | undefined>;
  authenticate(...args: unknown[]): unknown;
}

export interface Registrant {
  readonly strategy: object;
  /** Hears of a strategy that others register as `'jwt'`, and may throw to refuse it. */
  onRival(strategy: object): void;
}

const registrants = new Set<Registrant>();
const held = new Set<Passport>();
const rivals = new WeakSet<object>();
const madeByHand = new WeakSet<object>();
let lastRival: object | undefined;

/** A linked package brings a passport of its own, and the app's guards ask the app's. */
export function passports(): Passport[] {
  const loaded = Object.entries(createRequire(join(process.cwd(), 'app.js')).cache)
    .filter(([path]) => /[\\/]passport[\\/]lib[\\/]index\.js$/.test(path))
    .map(([, module]): unknown => module?.exports)
    .filter((exported) => isRecord(exported) && isRecord(exported._strategies));
  return [...new Set([passport, ...loaded])] as Passport[];
}

/** Only the stack tells a provider that Nest is making from a `new JwtStrategy()` in main.ts. */
function isNestCalling(): boolean {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 30;
  const { stack } = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  return typeof stack !== 'string' || stack.includes('instantiateClass');
}

function noteRival(strategy: object | undefined): void {
  if (!strategy || [...registrants].some((other) => other.strategy === strategy)) return;
  for (const registrant of registrants) registrant.onRival(strategy);
  rivals.add(strategy);
  lastRival = strategy;
}

/**
 * Answers to `'jwt'` until the function returned is called. In passport the last strategy to
 * register wins without a sound, so others' attempts are noted instead, whichever came first.
 */
export function holdJwtName(registrant: Registrant): () => void {
  registrants.add(registrant);
  for (const copy of passports().filter((other) => !held.has(other))) {
    held.add(copy);
    noteRival(copy._strategies.jwt);
    Object.defineProperty(copy._strategies, 'jwt', {
      configurable: true,
      enumerable: true,
      get: () => [...registrants].at(-1)?.strategy,
      set(strategy: object | undefined) {
        if (strategy && !isNestCalling()) madeByHand.add(strategy);
        noteRival(strategy);
      },
    });
  }
  return () => {
    registrants.delete(registrant);
    if (registrants.size > 0) return;
    for (const { _strategies: strategies } of held) {
      delete strategies.jwt;
      if (lastRival) strategies.jwt = lastRival;
    }
    held.clear();
    lastRival = undefined;
  };
}

export function isRegisteredAsJwt(value: unknown): value is object {
  return isRecord(value) && rivals.has(value);
}

/** What passport would use without this module. */
export function latestRival(): object | undefined {
  return lastRival;
}

/** Made with `new`, and so not among any app's providers. */
export function isHandMade(strategy: object): boolean {
  return madeByHand.has(strategy) || !('getPassportInstance' in strategy);
}
