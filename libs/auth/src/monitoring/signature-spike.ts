import { MINUTE } from '../common/clock.js';
import { quote } from '../common/values.js';

const WINDOW = MINUTE;
const THRESHOLD = 20;
export const SPIKE_QUIET_TIME = 30 * MINUTE;

export interface Spike {
  count: number;
  likelyKeyChange: boolean;
  detail: string;
}

/** Notices a burst of signature failures. It holds one window of at most 20 entries. */
export class SignatureSpike {
  private failures: { at: number; suspect: string | undefined }[] = [];
  private quietUntil = -Infinity;

  isQuiet(now: number): boolean {
    return now < this.quietUntil;
  }

  /** `suspect` names the key, if the token otherwise looks like a live one from a real signer. */
  add(now: number, suspect: string | undefined): Spike | undefined {
    this.failures = [...this.failures.filter(({ at }) => now - at < WINDOW), { at: now, suspect }];
    if (this.failures.length < THRESHOLD) return undefined;
    const suspects = this.failures.map((failure) => failure.suspect);
    this.failures = [];
    this.quietUntil = now + SPIKE_QUIET_TIME;

    const common = suspects.find(
      (key) =>
        key !== undefined && suspects.filter((other) => other === key).length >= 0.75 * THRESHOLD,
    );
    const reading =
      common === undefined
        ? 'They do not point to one key, so this looks like forged or damaged tokens rather than a key change.'
        : `Most are unexpired and come from ${common === '' ? 'a key without a kid' : `the key ${quote(common)}`}, which this app does not hold. This looks like a key change: put the old key in JWT_PREVIOUS_SECRETS or JWT_PREVIOUS_KEYS.`;
    return {
      count: THRESHOLD,
      likelyKeyChange: common !== undefined,
      detail: `${THRESHOLD} signatures failed within a minute. ${reading}`,
    };
  }
}
