import type { Claims } from '../../common/principal.js';
import type { MaybePromise } from '../../common/values.js';
import type { AccountQuery } from './account.store.js';

/** A user as the app keeps one. Other fields are ignored and never sent to a client. */
export interface User {
  id: string | number;
  email?: string | null;
  /** What the user is called, in pages and mails. It proves nothing. */
  name?: string | null;
  roles?: readonly string[] | null;
  permissions?: readonly string[] | null;
  tenant?: string | number | null;
  /** More claims for the user's access tokens. */
  claims?: Claims | null;
  /** Argon2, bcrypt, PBKDF2 or scrypt. Without one, the user cannot log in with a password. */
  passwordHash?: string | null;
  disabled?: boolean | null;
  emailVerified?: boolean | null;
}

export interface NewUser {
  email: string;
  /** Empty for a user without a password. */
  passwordHash: string;
  roles: string[];
  emailVerified: boolean;
  /** Only if the user gave one. */
  name?: string;
  /** Only if `accounts.beforeSignUp` returned something: what it returned. */
  fields?: Record<string, unknown>;
}

export interface UserChanges {
  roles?: string[];
  disabled?: boolean;
  emailVerified?: boolean;
  /** From `PATCH account`. Empty text removes the name. */
  name?: string;
}

/* eslint-disable @typescript-eslint/no-explicit-any -- a wider type than User's would break programs that read a result as a User */
/** A `User` as a database or an ORM gives one. These fields are checked when a token is made. */
export interface UserRow extends Omit<
  User,
  'id' | 'name' | 'roles' | 'permissions' | 'tenant' | 'disabled' | 'emailVerified'
> {
  /** Text, a whole number, a bigint, bytes, or an object that prints as an id. Else `_id` is read. */
  id: any;
  /** Ignored unless it is text. */
  name?: any;
  /** A list or a single one, each as a name, a whole number or `{ name }`. */
  roles?: any;
  permissions?: any;
  tenant?: any;
  /** A boolean, or 0 and 1, or a date that is null for false. */
  disabled?: any;
  emailVerified?: any;
}
/* eslint-enable @typescript-eslint/no-explicit-any */

type Found = MaybePromise<UserRow | null | undefined>;

/** The app's own users. A method that throws, or takes over five seconds, gives a 503. */
export interface UserDirectory {
  /** Asked for the login in lower case and NFKC and, where those differ, also as typed and with the domain's other IDN spelling. */
  findByLogin(login: string): Found;
  /** `id` is always text: a number's digits, an ObjectId's or a binary key's hex. */
  findById(id: string): Found;
  /**
   * For changing and resetting passwords and upgrading old hashes. With `replaces`, write only if
   * that is still the stored hash, so that an upgrade cannot undo a reset.
   */
  setPasswordHash?(id: string, hash: string, replaces?: string): unknown;
  /** For sign-up. Return nothing if the address is taken. */
  create?(user: NewUser): Found;
  /** For e-mail verification and for `AccountService.setRoles`, `setDisabled` and `setName`. */
  update?(id: string, changes: UserChanges): unknown;
  /** For `AccountService.list`. `next` is any text that names the next page; it comes back as `cursor`. */
  listAccounts?(query: AccountQuery): MaybePromise<{ users: UserRow[]; next?: string | null }>;
  /** For `AccountService.delete` and the route that lets users delete themselves. */
  deleteAccount?(id: string): unknown;
  /** For a change of address. It was free a moment ago; return false if it no longer is. */
  changeAccountEmail?(id: string, email: string, emailVerified: boolean): unknown;
}
