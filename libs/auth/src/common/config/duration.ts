import { DAY, HOUR, MINUTE, SECOND } from '../clock.js';

/** Seconds as a number, or text such as `'15m'` or `'7 days'`. */
export type Duration = number | string;

const UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(|s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
  [/^(y|yrs?|years?)$/, 365 * DAY],
];

export const LONGEST_DURATION = 100 * 365 * DAY;

/** Milliseconds, or undefined. Bare digits are seconds, though jsonwebtoken reads them as ms. */
export function parseDuration(duration: Duration): number | undefined {
  const match = /^(\d{1,13}(?:\.\d{1,2})?)\s*([a-z]*)$/.exec(String(duration).trim().toLowerCase());
  if (!match) return undefined;
  const unit = UNITS.find(([names]) => names.test(match[2] ?? ''));
  const ms = unit && Math.round(Number(match[1]) * unit[1]);
  return ms !== undefined && ms <= LONGEST_DURATION ? ms : undefined;
}

/** In the largest unit that it fills: "3 hours". */
export function durationInWords(ms: number): string {
  const units = { year: 365 * DAY, day: DAY, hour: HOUR, minute: MINUTE, second: SECOND };
  const [name, size] = Object.entries(units).find(([, unit]) => ms >= unit) ?? ['millisecond', 1];
  const count = Math.round(ms / size);
  return `${count} ${name}${count === 1 ? '' : 's'}`;
}
