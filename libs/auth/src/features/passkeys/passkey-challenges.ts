import { createHmac } from 'node:crypto';
import type { Records } from '../kit/contracts.js';
import { digest, MINUTE, randomText, sameDigest, unavailable } from '../kit/helpers.js';
import { refusal } from './webauthn.js';

/** What a challenge is good for, and for whom. */
export type Purpose =
  | readonly ['login']
  | readonly ['factor', userId: string, signIn: string]
  | readonly ['register', userId: string, sessionId: string];

const LIFETIME = 5 * MINUTE;
const KEY = { kind: 'passkey-challenge-key', id: 'hmac', owner: '' };
const SPENT = 'passkey-challenge';

/**
 * Anyone may ask for a challenge, so asking stores nothing: it carries its own expiry, under a MAC
 * that covers its purpose. Only one that was rightly answered is stored, to refuse it a second time.
 */
export class PasskeyChallenges {
  constructor(private readonly records: Records) {}

  async issue(purpose: Purpose): Promise<{ challenge: string; timeout: number }> {
    const expiresAt = Math.floor(this.records.now()) + LIFETIME;
    return { challenge: await this.signed(randomText(18), expiresAt, purpose), timeout: LIFETIME };
  }

  /** Gives the way to spend it. Of racers, all but one are refused there. */
  async check(challenge: string, purpose: Purpose): Promise<(userId: string) => Promise<void>> {
    const { records } = this;
    const [nonce = '', time] = Buffer.from(challenge, 'base64url').toString().split('.');
    const expiresAt = Number(time);
    if (!sameDigest(await this.signed(nonce, expiresAt, purpose), challenge))
      throw refusal('passkey_challenge_invalid', 'it was not issued for this purpose and user');
    if (!(expiresAt > records.now())) throw refusal('passkey_challenge_expired');
    return async (userId) => {
      // It outlasts the challenge, for instances whose clocks differ.
      const mark = { kind: SPENT, id: digest(challenge), expiresAt: expiresAt + LIFETIME };
      if (!(await records.insert({ ...mark, owner: '', data: {} })))
        throw refusal('passkey_replayed', undefined, userId);
    };
  }

  private async signed(nonce: string, expiresAt: number, purpose: Purpose): Promise<string> {
    const mac = createHmac('sha256', await this.key())
      .update(JSON.stringify([nonce, expiresAt, ...purpose]))
      .digest('base64url');
    return Buffer.from(`${nonce}.${expiresAt}.${mac}`).toString('base64url');
  }

  /** Read each time: a store that is emptied forgets what was spent, and must forget this with it. */
  private async key(): Promise<string> {
    const { records } = this;
    const read = (): Promise<{ data: { key: string } } | undefined> =>
      records.get(KEY.kind, KEY.id);
    const entry =
      (await read()) ??
      (await records.insert({ ...KEY, data: { key: randomText(32) } })) ??
      (await read());
    if (!entry) throw unavailable('store_unavailable', 'the store did not keep a record');
    return entry.data.key;
  }
}
