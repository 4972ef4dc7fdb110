import type * as Argon2 from '@node-rs/argon2';
import type * as Bcrypt from '@node-rs/bcrypt';
import { loadPeer } from '../../common/optional-peer.js';

const USE = 'Checking passwords';

export function loadArgon2(): Promise<typeof Argon2> {
  return loadPeer('@node-rs/argon2', USE, () => import('@node-rs/argon2'));
}

export function loadBcrypt(): Promise<typeof Bcrypt> {
  return loadPeer('@node-rs/bcrypt', USE, () => import('@node-rs/bcrypt'));
}

/** For start-up, in an app that has passwords. Rejects with the missing module and the cure. */
export async function requireHashLibraries(): Promise<void> {
  await loadArgon2();
  await loadBcrypt();
}
