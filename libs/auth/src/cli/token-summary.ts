import { DAY, isoTime, SECOND } from '../common/clock.js';
import { durationInWords } from '../common/config/duration.js';
import type { Claims } from '../common/principal.js';
import { quote } from '../common/values.js';
import type { DecodedJwt } from '../tokens/jwt/jwt.js';

const SENSITIVE =
  /passw|pwd|secret|ssn|social.?sec|card.?(n|$)|cvv|iban|api.?key|private.?key|refresh.?token|^hash$/i;
const MAX_DEPTH = 8;

/** Replaces the values of sensitive-looking claims, and collects their names in `found`. */
function masked(value: unknown, found: string[], depth = 0): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (depth >= MAX_DEPTH) return '…';
  if (Array.isArray(value)) return value.map((item) => masked(item, found, depth + 1));
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => {
      if (!SENSITIVE.test(name)) return [name, masked(item, found, depth + 1)];
      found.push(name);
      return [name, '[hidden]'];
    }),
  );
}

export function timeInWords(time: number, now: number): string {
  const distance = durationInWords(Math.max(SECOND, Math.abs(time - now)));
  return `${isoTime(time)} (${time > now ? `in ${distance}` : `${distance} ago`})`;
}

export interface TokenSummary {
  header: unknown;
  claims: unknown;
  times: Record<string, string>;
  warnings: string[];
}

/** What a token says of itself, none of it verified. */
export function summarize({ header, claims }: DecodedJwt, now: number): TokenSummary {
  const sensitive: string[] = [];
  const seconds = (name: keyof Claims): number | undefined =>
    typeof claims[name] === 'number' ? claims[name] * SECOND : undefined;
  const times = Object.entries({
    issued: seconds('iat'),
    starts: seconds('nbf'),
    expires: seconds('exp'),
  });
  const expiry = seconds('exp');
  const shown = { header: masked(header, []), claims: masked(claims, sensitive) };
  const warnings = [
    typeof header.alg === 'string' &&
      header.alg.toLowerCase() === 'none' &&
      'Its alg is none: it is not signed, and anyone could have written it.',
    claims.exp === undefined && 'It has no exp, so it never expires.',
    expiry !== undefined && expiry <= now && 'It has expired.',
    expiry !== undefined &&
      expiry > now + 1000 * 365 * DAY &&
      'Its exp looks like milliseconds; it should be seconds.',
    ...sensitive.map(
      (name) =>
        `The claim ${quote(name)} looks sensitive, and anyone who holds the token can read it.`,
    ),
  ];
  return {
    ...shown,
    times: Object.fromEntries(
      times.flatMap(([name, time]) => (time === undefined ? [] : [[name, timeInWords(time, now)]])),
    ),
    warnings: warnings.filter((warning) => warning !== false),
  };
}

export function summaryLines({ header, claims, times, warnings }: TokenSummary): string[] {
  return [
    `header   ${JSON.stringify(header)}`,
    `claims   ${JSON.stringify(claims, undefined, 2).replaceAll('\n', '\n         ')}`,
    ...Object.entries(times).map(([name, words]) => `${name.padEnd(8)} ${words}`),
    ...warnings.map((warning) => `warning  ${warning}`),
  ];
}
