import { type Login, parseEmail } from '../kit/data.js';

/**
 * Undefined unless `email` is a usable address. A provider vouches for a mailbox, not for another that
 * it folds into, as "ſ" does into "s", so a look-alike is not usable.
 */
export function mailboxOf(email: unknown): Login | undefined {
  let login: Login;
  try {
    login = parseEmail(email);
  } catch {
    return undefined;
  }
  const name = login.typed.slice(0, login.typed.indexOf('@'));
  return name.normalize('NFKC') === name ? login : undefined;
}
