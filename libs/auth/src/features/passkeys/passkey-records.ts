import type { Kit } from '../kit/contracts.js';
import { type Entry, factorKind, type Owner } from '../kit/data.js';
import { AuthError, digest, randomText } from '../kit/helpers.js';
import type { Key } from './webauthn.js';

export interface PasskeyData extends Key {
  userHandle: string;
  name: string;
  createdAt: number;
  lastUsedAt?: number;
}

/** Its id is the digest of the credential's, which may be too long for a store or a path. */
export type Passkey = Entry<PasskeyData>;

export const FACTOR = 'passkey';
const KIND = factorKind(FACTOR);
const HANDLE = 'passkey-user';

export class PasskeyRecords {
  constructor(private readonly kit: Pick<Kit, 'records' | 'credentials'>) {}

  /** Oldest first. */
  async of(userId: string): Promise<Passkey[]> {
    const found = await this.kit.records.list<PasskeyData>(userId, KIND);
    return found.sort((a, b) => a.data.createdAt - b.data.createdAt || a.id.localeCompare(b.id));
  }

  async count(userId: string): Promise<number> {
    return (await this.of(userId)).length;
  }

  find(credentialId: string): Promise<Passkey | undefined> {
    return this.kit.records.get(KIND, digest(credentialId));
  }

  /** Undefined if anyone has this credential already. */
  add({ user, sessionId }: Owner, data: PasskeyData): Promise<Passkey | undefined> {
    const id = digest(data.credentialId);
    return this.kit.credentials.add(sessionId, { kind: KIND, id, owner: user.id, data });
  }

  /** `change` sees the latest state, again if it loses a race. Undefined if the passkey is gone. */
  update(
    passkey: Passkey,
    change: (data: PasskeyData) => Partial<PasskeyData>,
  ): Promise<Passkey | undefined> {
    return this.kit.records.update<PasskeyData>(KIND, passkey.id, ({ owner, data }) =>
      owner === passkey.owner && data.publicKey === passkey.data.publicKey
        ? { data: { ...data, ...change(data) } }
        : undefined,
    );
  }

  /** WebAuthn 14.6.1: random, so it tells nothing of the user. One for all of a user's passkeys. */
  async handleOf({ user, sessionId }: Owner): Promise<string> {
    const { records, credentials } = this.kit;
    const name = { kind: HANDLE, id: digest(user.id), owner: user.id };
    const read = (): Promise<Entry<{ handle: string }> | undefined> =>
      records.get(name.kind, name.id);
    const entry =
      (await read()) ??
      (await credentials.add(sessionId, { ...name, data: { handle: randomText(32) } })) ??
      (await read());
    if (!entry) throw new AuthError('token_revoked', { subject: user.id, sessionId });
    return entry.data.handle;
  }
}
