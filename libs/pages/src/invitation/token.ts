// The token stays with the history entry. Only a sign-in, which leaves the page, puts it in storage.
import { takeToken } from '../entry/mail-link.js';
import { heldInvitation, linkToken } from '../memory.js';

export function findToken(): string | undefined {
  const token = takeToken() ?? heldInvitation.map((slot) => slot.get()).find(Boolean);
  linkToken.set(token);
  return token;
}

export function holdToken(token: string): void {
  for (const slot of heldInvitation) slot.set(token);
}

/** Another invitation may be waiting in another tab. */
export function releaseToken(token: string): void {
  for (const slot of heldInvitation) if ((slot.get() ?? token) === token) slot.set(undefined);
}
