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

/** Undefined if it has a provider. Throws a `SettingsError` if the strategy does something that would be lost. */
export function fixedKeyOf(strategy: AppStrategy): unknown {
  const holders = [strategy, ...prototypesOf(strategy.constructor)].filter((level) =>
    Object.hasOwn(level, 'authenticate'),
  );
  if (
    !holders[0] ||
    !Object.hasOwn(holders[0].constructor, 'JwtVerifier') ||
    holders[0] === strategy
  )
    throw new SettingsError([
      `${strategy.constructor.name} overrides authenticate(), which would no longer run. Move that code into validate(), with passReqToCallback: true, or into a guard.`,
    ]);
  if (!FIXED_KEY.test(String(strategy._secretOrKeyProvider))) return undefined;
  let key: unknown;
  strategy._secretOrKeyProvider(undefined, undefined, (_error, given) => (key = given));
  return key;
}
