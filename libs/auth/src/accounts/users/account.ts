import type { KnownUser } from './read-user.js';

/** The part of a user that is safe to show to that user. */
export interface Account {
  id: string;
  email?: string;
  name?: string;
  roles: string[];
  emailVerified?: boolean;
  /** Given by `AccountService.findById` and `list`. */
  disabled?: boolean;
  /** Likewise, for an account that counts as disabled because the store lost a change to it. */
  held?: true;
}

export function accountOf({ id, email, name, roles, emailVerified }: KnownUser): Account {
  return {
    id,
    email: email ?? undefined,
    ...(name && { name }),
    roles: [...(roles ?? [])],
    emailVerified: emailVerified ?? undefined,
  };
}

/** As an administrator sees it. */
export function administered(user: KnownUser): Account {
  return {
    ...accountOf(user),
    disabled: user.disabled === true,
    ...(user.isHeld && { held: true }),
  };
}
