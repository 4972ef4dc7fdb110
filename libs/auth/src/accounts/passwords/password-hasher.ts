import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { callApp } from '../../common/timeout.js';
import { argon2Cost, readHash, type StoredHash } from './hash-formats.js';
import { loadArgon2, loadBcrypt } from './hash-libraries.js';
import { type HashOptions, MAX_BCRYPT_BYTES } from './hash-options.js';
import { WorkLimiter } from './work-limiter.js';

/** Argon2id, the library's default, at the cost that the OWASP Password Storage Cheat Sheet gives. */
const COST = { memoryCost: 19_456, timeCost: 2, parallelism: 1 };
/** Has the cost of a real hash, and matches no password. */
const DECOY = `$argon2id$v=19$m=${COST.memoryCost},t=${COST.timeCost},p=${COST.parallelism}$${'A'.repeat(22)}$${'A'.repeat(43)}`;
const MAX_WAITING = 256;
const MAX_PADDING = 2000;

export interface Verdict {
  matches: boolean;
  /** The hash is weaker than a new one, or is over text that was not normalised; and this password may replace it. */
  outdated: boolean;
  /** There is a hash, and nothing could read it. */
  isUnknown?: true;
}

/** Hashes on the thread pool, leaving a core and half of that pool for everything else. */
export class PasswordHasher {
  private readonly limiter = new WorkLimiter(
    Math.max(1, Math.min(2, availableParallelism() - 1)),
    MAX_WAITING,
  );
  /** What one check has lately taken in milliseconds, by scheme and cost. */
  private readonly durations = new Map<string, number>();

  constructor(private readonly verifyHash?: HashOptions['verifyHash']) {}

  /** Argon2id is over NFKC, so that a password is the same from any keyboard. bcrypt is over the text as typed, as other code checks it. */
  hash(password: string, bcryptCost?: number): Promise<string> {
    return this.limiter.run(async () =>
      bcryptCost === undefined
        ? (await loadArgon2()).hash(password.normalize('NFKC'), COST)
        : (await loadBcrypt()).hash(password, bcryptCost),
    );
  }

  /** With no hash, or one it cannot read, it does the same work and finds no match. */
  async verify(password: string, stored: string | null | undefined): Promise<Verdict> {
    const hash = stored && readHash(stored) ? stored : DECOY;
    const isForeign = Boolean(stored) && hash === DECOY;
    const appsVerdict = isForeign ? await this.askApp(password, stored) : undefined;
    if (appsVerdict === true) return { matches: true, outdated: isReadWhole(password) };
    const normal = password.normalize('NFKC');
    // A hash from before this module is over the text as it was typed.
    const spellings = normal === password ? [normal] : [normal, password];
    for (const spelling of spellings) {
      if (!(await this.limiter.run(() => this.compare(spelling, hash)))) continue;
      const isCertain = isReadWhole(spelling, readHash(hash)?.scheme);
      return { matches: true, outdated: isCertain && (spelling !== normal || isWeak(hash)) };
    }
    await this.padFailure(hash, spellings.length);
    const isUnknown = isForeign && appsVerdict !== false;
    return { matches: false, outdated: false, ...(isUnknown && { isUnknown }) };
  }

  private async askApp(password: string, stored: unknown): Promise<unknown> {
    const { verifyHash } = this;
    if (!verifyHash || typeof stored !== 'string') return undefined;
    return this.limiter.run(() =>
      this.timed('app', () => callApp('verifyHash', () => verifyHash(password, stored))),
    );
  }

  private async compare(password: string, hash: string): Promise<boolean> {
    // Loading them must not count as the time that a check takes.
    await Promise.all([loadArgon2(), loadBcrypt()]);
    const stored = readHash(hash) as StoredHash;
    return this.timed(stored.scheme, () => stored.matches(password));
  }

  private async timed<T>(scheme: string, check: () => Promise<T>): Promise<T> {
    const startedAt = performance.now();
    const result = await check();
    const took = performance.now() - startedAt;
    this.durations.set(scheme, 0.8 * (this.durations.get(scheme) ?? took) + 0.2 * took);
    return result;
  }

  /** An old hash may take longer than the decoy, which would tell that its account exists. */
  private async padFailure(hash: string, checks: number): Promise<void> {
    const { scheme } = readHash(hash) as StoredHash;
    const shortfall = Math.max(...this.durations.values()) - (this.durations.get(scheme) ?? 0);
    if (shortfall >= 1) await sleep(Math.min(shortfall * checks, MAX_PADDING));
  }
}

/**
 * bcrypt stops after 72 bytes, and it and HMAC take a NUL for padding. What matched may then be a
 * typo, which an upgrade would put in the place of the true password. The app's scheme may be either.
 */
function isReadWhole(password: string, scheme = 'bcrypt'): boolean {
  if (scheme.startsWith('argon2')) return true;
  const isCut = scheme.startsWith('bcrypt') && Buffer.byteLength(password) >= MAX_BCRYPT_BYTES;
  return !isCut && !password.includes('\0');
}

function isWeak(hash: string): boolean {
  const { m, t } = argon2Cost(hash);
  return !hash.startsWith('$argon2id$') || !(m * t >= COST.memoryCost * COST.timeCost);
}
