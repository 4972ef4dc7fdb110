import { type HashOptions, parseHash } from '../../accounts/passwords/hash-options.js';
import type { AccountRecord } from '../../accounts/users/account.store.js';
import { type Login, parseEmail, storedSpelling } from '../../accounts/users/logins.js';
import type { KnownUser } from '../../accounts/users/read-user.js';
import { invalidRequest } from '../../common/auth-error.js';
import { attempt } from '../../common/config/attempt.js';
import { printable } from '../../common/values.js';
import { checkedId, checkedNames } from '../../sessions/grant.js';
import { writeCell } from './cells.js';
import type { Column, Fields } from './columns.js';

export const CSV_HEADER = 'id,email,password_hash,roles,email_verified,disabled';
/** With the words that spreadsheets write in German, French, Spanish, Portuguese, Italian and Dutch. */
const YES = /^(1|t|true|y|yes|wahr|vrai|verdadero|verdadeiro|vero|waar|\d{4}-\d\d-\d\d([T ].*)?)$/i;
const NO = /^(0|f|false|n|no|falsch|faux|falso|onwaar|0000-00-00.*)$/i;
const PLAIN_ROLE = /^(?!NULL$)[\p{L}\p{N}_]([\p{L}\p{N}_ .:/-]*[\p{L}\p{N}_])?$/u;

export interface ImportedAccount extends Omit<AccountRecord, 'id'> {
  id: string | undefined;
  login: Login;
}

/** Throws what is wrong with the row. It quotes no value: in a shifted row, any may be a hash. */
export function readAccount(fields: Fields, options: HashOptions): ImportedAccount {
  if (Object.values(fields).some((value) => typeof value === 'string' && value.includes('\uFFFD')))
    throw invalidRequest('A character could not be decoded. Check --encoding.');
  if (isBlank(fields.email)) throw invalidRequest('The email is missing.');
  const login = parseEmail(fields.email);
  const hash = fields.password_hash;
  // Django marks a user without a password with "!".
  const hasPassword =
    !isBlank(hash) && !(typeof hash === 'string' && /^!([A-Za-z\d]{40})?$/.test(hash));
  return {
    id: isBlank(fields.id) ? undefined : idOf(fields.id),
    login,
    email: storedSpelling(login),
    passwordHash: hasPassword ? parseHash(hash, options) : '',
    roles: rolesOf(fields.roles),
    emailVerified: flagOf(fields, 'email_verified') ?? false,
    disabled: flagOf(fields, 'disabled') === true || flagOf(fields, 'active') === false,
  };
}

export function jsonRow(user: KnownUser): string {
  const { id, email, passwordHash, roles = [], emailVerified, disabled } = user;
  return printable(
    JSON.stringify({
      id,
      email,
      password_hash: passwordHash || null,
      roles,
      email_verified: emailVerified === true,
      disabled: disabled === true,
    }),
  );
}

export function csvRow(user: KnownUser): string {
  const { id, email, passwordHash, roles = [], emailVerified, disabled } = user;
  const list = roles.every((role) => PLAIN_ROLE.test(role))
    ? roles.join()
    : printable(JSON.stringify(roles));
  return [id, email ?? '', passwordHash ?? '', list, emailVerified === true, disabled === true]
    .map((value) => writeCell(String(value)))
    .join();
}

function isBlank(value: unknown): boolean {
  return value === undefined || value === null || value === '';
}

function idOf(value: unknown): string {
  const id = checkedId(typeof value === 'string' ? value.trim() : value, 'The id');
  if (/^\d([.,]\d+)?E\+\d+$|^\d+[.,]0+$|^\d{1,3}([,\s'’]\d{3})+$/i.test(id))
    throw invalidRequest(
      'A spreadsheet has rewritten the id as a number. Format that column as text.',
    );
  return id;
}

/** A JSON or PostgreSQL array, or names parted by commas, semicolons or bars. A space may be part of a name. */
function rolesOf(value: unknown): string[] {
  if (typeof value !== 'string')
    return checkedNames(typeof value === 'number' ? [value] : value, 'The roles');
  if (value.startsWith('['))
    return checkedNames(attempt((): unknown => JSON.parse(value)) ?? value, 'The roles');
  const names = (/^\{(.*)\}$/.exec(value)?.[1] ?? value).split(/[,;|]/);
  const roles = names.map((name) => name.trim().replace(/^"(.*)"$/, '$1')).filter(Boolean);
  if (roles.some((role) => /[\p{Cc}"]/u.test(role)))
    throw invalidRequest('A role holds a quote, a line break or another control character.');
  return roles;
}

function flagOf(fields: Fields, column: Column): boolean | undefined {
  const value = fields[column];
  if (isBlank(value)) return undefined;
  const text = typeof value === 'string' ? value.trim() : JSON.stringify(value);
  if (NO.test(text)) return false;
  if (YES.test(text)) return true;
  throw invalidRequest(`The column ${column} must hold true or false.`);
}
