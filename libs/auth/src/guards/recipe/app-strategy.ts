import { SettingsError } from '../../common/config/settings-reader.js';
import { prototypesOf } from '../../common/marks.js';

export type Done = (error: unknown, user?: unknown, info?: unknown) => void;

/** What passport-jwt 4 keeps of its options. */
export interface AppStrategy {
  _jwtFromRequest(request: unknown): string | null | undefined;
  _secretOrKeyProvider: (request: unknown, token: unknown, done: Done) => unknown;
  _verify(...args: [...unknown[], Done]): unknown;
  _passReqToCallback?: boolean;
  _verifOpts: Record<string, unknown>;
  constructor: {
    name: string;
    JwtVerifier(token: string, key: unknown, options: object, done: Done): void;
  };
}

/** The function that passport-jwt puts round `secretOrKey`, minified or not. */
const FIXED_KEY =
  /^function\s*\(\w+,\s*\w+,\s*(\w+)\)\s*\{\s*\1\(null,\s*\w+\.secretOrKey\);?\s*\}$/;

export function isPassportJwt(strategy: object): strategy is AppStrategy {
  return '_verifOpts' in strategy && 'JwtVerifier' in strategy.constructor;
}

/** The strategy and its fixed key, if it has one; or a `SettingsError` if it does something that would be lost. */
export function openStrategy(strategy: AppStrategy): { strategy: AppStrategy; key: unknown } {
  const { name } = strategy.constructor;
  const refuse = (text: string): SettingsError => new SettingsError([`${name} ${text}`]);
  const holders = [strategy, ...prototypesOf(strategy.constructor)].filter((level) =>
    Object.hasOwn(level, 'authenticate'),
  );
  if (
    !holders[0] ||
    !Object.hasOwn(holders[0].constructor, 'JwtVerifier') ||
    holders[0] === strategy
  )
    throw refuse(
      'overrides authenticate(), which would no longer run. Move that code into validate(), with passReqToCallback: true, or into a guard.',
    );
  if (!FIXED_KEY.test(String(strategy._secretOrKeyProvider))) return { strategy, key: undefined };
  let key: unknown;
  strategy._secretOrKeyProvider(undefined, undefined, (_error, given) => (key = given));
  return { strategy, key };
}
