import { createHmac, type KeyObject } from 'node:crypto';
import type { App } from '../kit/contracts.js';

/**
 * Anyone can try a million codes against a digest, so a code is stored as a MAC, under a key that
 * the store never sees. Gives one for each key; the first is the one to store.
 */
export function codeMacs(app: App, text: string): [string, ...string[]] {
  // Unlike a seed, a code lasts minutes, so it may be lost when the signing key changes.
  const [first, ...others] = app.keysFor('mail code');
  if (!first)
    throw new Error('mailLogin() needs a key to sign with: set JWT_SECRET or JWT_PRIVATE_KEY.');
  return [macOf(first, text), ...others.map((key) => macOf(key, text))];
}

function macOf(key: KeyObject, text: string): string {
  return createHmac('sha256', key).update(text).digest('base64url');
}
