import { AuthError } from '../kit/helpers.js';

/** What one request asks of the provider's pages. Anyone can write these into a link. @internal */
export interface Hints {
  prompts: string[];
  loginHint?: string;
}

/** OpenID Connect Core 3.1.2.1, and `create` from its extension for sign-up. */
const PROMPTS = ['none', 'login', 'consent', 'select_account', 'create'];
const MAX_HINT_LENGTH = 1024;

const words = (text: string | null | undefined): string[] => text?.split(' ').filter(Boolean) ?? [];

const wrong = (detail: string): AuthError =>
  new AuthError('invalid_request', { reason: 'wrong_hint', detail });

/** @internal */
export function readHints(query: URLSearchParams): Hints {
  const prompts = [...new Set(words(query.get('prompt')))];
  if (
    !prompts.every((name) => PROMPTS.includes(name)) ||
    (prompts.includes('none') && prompts.length > 1)
  )
    throw wrong(`"prompt" must be none, or any of ${PROMPTS.slice(1).join(', ')}`);
  const loginHint = query.get('login_hint') || undefined;
  if (loginHint && (loginHint.length > MAX_HINT_LENGTH || /\p{Cc}/u.test(loginHint)))
    throw wrong(`"login_hint" must be one line of at most ${MAX_HINT_LENGTH} characters`);
  return { prompts, loginHint };
}

/** A request adds to the prompt that the app has set, and cannot take from it. @internal */
export function promptOf(
  { prompts }: Hints,
  own?: string,
  supported: readonly string[] = PROMPTS,
): string {
  const all = [...new Set([...words(own), ...prompts.filter((name) => supported.includes(name))])];
  return all.filter((name) => name !== 'none' || all.length === 1).join(' ');
}
