import type { AccountQuery } from '../accounts/users/account.store.js';

/** The first address that a page can have. A cursor is the address that the next page starts with. */
export function pageStart({ search = '', cursor = '' }: AccountQuery): string {
  const address = Buffer.from(cursor, 'base64url').toString();
  return (address.startsWith(search) ? address : search).replace(/\0.*/s, '');
}

/** From the `limit + 1` that come first at `pageStart`. Those that match a search are next to each other. */
export function cutPage<Found extends { email: string }>(
  found: Found[],
  { search = '', limit }: AccountQuery,
): { accounts: Found[]; next?: string } {
  const matching = found.filter(({ email }) => email.startsWith(search));
  const following = matching[limit];
  return {
    accounts: matching.slice(0, limit),
    ...(following && { next: Buffer.from(following.email).toString('base64url') }),
  };
}
