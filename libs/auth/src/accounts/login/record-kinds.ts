// The kinds of record that the core tells apart, also where their feature is missing, as in a command.
const [FACTOR, CREDENTIAL] = ['factor:', 'credential:'];

export const RECOVERY_KIND = 'recovery-codes';
/** Named by the digest of an address, which it holds. One from before the account was made has no owner. */
export const MAIL_TICKET = 'mail-ticket';
/** These are stored without the prefix. */
const RELEASED = new Map([
  ['social-link', 'social'],
  [RECOVERY_KIND, RECOVERY_KIND],
]);

/** A user has a second factor for as long as they own a record of this kind. */
export const factorKind = (name: string): string => FACTOR + name;

/** For any other record that a user would miss. Events and notices of its removal call it `name`. */
export const credentialKind = (name: string): string => CREDENTIAL + name;

const after = (prefix: string, kind: string): string | undefined =>
  kind.startsWith(prefix) ? kind.slice(prefix.length) : undefined;

export const factorName = (kind: string): string | undefined => after(FACTOR, kind);

export const credentialName = (kind: string): string | undefined =>
  RELEASED.get(kind) ?? after(CREDENTIAL, kind);
