import { domainToASCII, domainToUnicode } from 'node:url';
import { invalidRequest } from '../../common/auth-error.js';

export const MAX_LOGIN_LENGTH = 320;

export interface Login {
  typed: string;
  /** The same for every way of typing it: trimmed, NFKC, lower case, and the domain in Unicode. */
  normal: string;
}

export function parseLogin(value: unknown): Login {
  const typed = typeof value === 'string' && value.length <= MAX_LOGIN_LENGTH ? value.trim() : '';
  const normal = folded(typed);
  if (normal === '' || normal.length > MAX_LOGIN_LENGTH || /[\p{Cc}\p{Cs}]/u.test(normal)) {
    throw invalidRequest(
      `The e-mail address or user name must be text of 1 to ${MAX_LOGIN_LENGTH} characters.`,
    );
  }
  return { typed, normal: domainSpellings(normal)[0] ?? normal };
}

/** What an account with this login may be stored under, the nearest to what was typed first. */
export function spellingsOf({ typed }: Login): string[] {
  const own = folded(typed);
  return [...new Set([own, ...domainSpellings(own)])];
}

/** What a new account is stored under: the spelling given, which older releases look up alone. */
export function storedSpelling({ typed, normal }: Login): string {
  const own = folded(typed);
  return domainSpellings(own).includes(own) ? own : normal;
}

export function folded(text: string): string {
  return text.normalize('NFKC').toLowerCase().normalize('NFKC').trim();
}

/** RFC 5890: an address with its domain in Unicode and in `xn--` form. None if it has only one. */
function domainSpellings(address: string): string[] {
  // The URL parser would also decode "%41", and cut the domain at "/".
  const [, name, domain = ''] = /^([^@]+@)([\w.\P{ASCII}-]+)$/u.exec(address) ?? [];
  if (!/xn--|\P{ASCII}/u.test(domain)) return [];
  const ascii = domainToASCII(domain);
  const unicode = folded(domainToUnicode(ascii));
  // "xn--example-" decodes to "example", which is another's domain.
  if (ascii === '' || domainToASCII(unicode) !== ascii) return [];
  return [`${name}${unicode}`, `${name}${ascii}`];
}

/** Refuses what a mailer could read as a display name or a second recipient, and invisible characters. */
export function parseEmail(value: unknown): Login {
  const login = parseLogin(value);
  const parts = login.normal.split('@');
  if (parts.length !== 2 || !parts.every((part) => /^[^\s<>(),;:"\\[\]\p{Cf}]+$/u.test(part))) {
    throw invalidRequest('This is not an e-mail address.', 'email_invalid');
  }
  return login;
}
