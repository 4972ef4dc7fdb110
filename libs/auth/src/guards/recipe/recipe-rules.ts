import { SECOND } from '../../common/clock.js';
import { parseDuration } from '../../common/config/duration.js';
import type { SettingsReader } from '../../common/config/settings-reader.js';
import { MAX_CLOCK_TOLERANCE, type TokenSettings } from '../../common/config/settings.js';
import { quote, toArray } from '../../common/values.js';
import type { Accepted, OwnTokenSettings } from '../../tokens/jwt/claim-rules.js';

export type StrategyRules = Pick<
  OwnTokenSettings,
  'issuer' | 'audience' | 'clockTolerance' | 'maxAge' | 'recipe'
>;

const REFUSED = {
  ignoreExpiration: 'Remove it. For tokens that must last, refresh them or use TokenService.mint.',
  ignoreNotBefore: 'Remove it; clockTolerance allows for clocks that differ.',
  clockTimestamp: 'Remove it, and use the "clock" option.',
  complete: 'Remove it, and have validate() take the payload itself.',
  allowInvalidAsymmetricKeyTypes: 'Remove it, and use a key that fits the algorithm.',
};
const CLAIM_OPTIONS = { subject: 'sub', jwtid: 'jti', nonce: 'nonce' };

/**
 * The app's options for jsonwebtoken, joined with the settings. `signOptions` are those of its
 * `JwtModule`s. Problems go to `reader`.
 */
export function strategyRules(
  strategyName: string,
  options: Record<string, unknown>,
  signOptions: readonly Record<string, unknown>[],
  settings: TokenSettings,
  reader: SettingsReader,
): StrategyRules {
  const problem = (option: string, text: string): void =>
    reader.problem(`The option ${option} of ${strategyName}`, text);
  for (const [option, cure] of Object.entries(REFUSED))
    if (options[option]) problem(option, `cannot be honoured. ${cure}`);

  /** `signed` goes into this module's tokens. */
  const names = (
    option: string,
    setting: string,
    set: readonly string[],
  ): { signed: readonly string[]; accepted: Accepted } => {
    const listed = options[option] ? toArray(options[option]) : undefined;
    if (!listed) {
      // Nothing of the app's checks this claim, so a setting must not shut out what the app signs.
      const apps = signOptions.flatMap((given) => toArray(given[option] as string | undefined));
      if (set.length === 0) return { signed: [...new Set(apps)], accepted: [] };
      return { signed: set, accepted: [...set, ...(apps.length > 0 ? apps : [undefined])] };
    }
    if (listed.length === 0 || !listed.every((name) => typeof name === 'string'))
      problem(
        option,
        'must be text or a list of texts. Patterns cannot be honoured; list the values.',
      );
    else if (!set.every((name) => listed.includes(name)))
      problem(option, `is ${quote(listed)}, but ${setting} is ${quote(set)}. Make them agree.`);
    const all = [...new Set([...set, ...(listed as string[])])];
    return { signed: all, accepted: all };
  };
  const issuers = names('issuer', 'JWT_ISSUER', toArray(settings.issuer));
  const audiences = names('audience', 'JWT_AUDIENCE', settings.audience);

  const { clockTolerance, maxAge } = options;
  const tolerance = clockTolerance === undefined ? undefined : Number(clockTolerance) * SECOND;
  if (tolerance !== undefined && !(tolerance >= 0 && tolerance <= MAX_CLOCK_TOLERANCE))
    problem('clockTolerance', `must be from 0 to ${MAX_CLOCK_TOLERANCE / SECOND} seconds.`);
  // jsonwebtoken reads digits in a string as milliseconds.
  const age = typeof maxAge === 'string' && /^\d+$/.test(maxAge) ? `${maxAge}ms` : maxAge;
  const ageLimit = age ? parseDuration(age as string) : undefined;
  if (age && ageLimit === undefined) problem('maxAge', 'must be seconds, or text such as 2h.');
  const limits = [ageLimit, settings.maxAge].filter((limit) => limit !== undefined);

  return {
    issuer: issuers.signed[0],
    audience: audiences.signed,
    clockTolerance:
      tolerance ?? (reader.text('JWT_CLOCK_TOLERANCE') === undefined ? 0 : settings.clockTolerance),
    maxAge: limits.length > 0 ? Math.min(...limits) : undefined,
    recipe: {
      issuers: issuers.accepted,
      audiences: audiences.accepted,
      required: Object.entries(CLAIM_OPTIONS).flatMap(([option, claim]) =>
        options[option] ? [[claim, options[option] as string] as const] : [],
      ),
    },
  };
}
