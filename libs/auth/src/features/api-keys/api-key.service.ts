import type { Kit } from '../kit/contracts.js';
import {
  checkedId,
  type Entry,
  grantOf,
  type IdInput,
  KEY_KIND,
  type KeyData,
  type KnownUser,
  type NewEntry,
  type RequestInfo,
  type VerifiedToken,
} from '../kit/data.js';
import { AuthError, DAY, digest, NEVER, shortDigest } from '../kit/helpers.js';
import { type ApiKeyInfo, keyInfo } from '../kit/key-listing.js';
import { hintOf, newKey, storedDigest } from './key-format.js';
import { type ApiKeyRequest, type CheckedRequest, checkedRequest } from './key-request.js';
import { keyRights } from './key-rights.js';
import type { Seals } from './seals.js';

export interface CreatedApiKey extends ApiKeyInfo {
  /** Only its digest is kept, so it cannot be shown again. */
  key: string;
}

/** @internal */
export interface KeyLimits {
  maxPerUser: number;
  maxLifetime: number;
}

/** An expired key's record stays this long, so that a job which still uses it is told why it fails. */
const KEEP_AFTER_EXPIRY = 35 * DAY;

/** API keys, for an app's own code. Every method rejects with `AuthError`. */
export class ApiKeyService {
  /** @internal */
  constructor(
    private readonly parts: Pick<Kit, 'requests' | 'records' | 'users' | 'credentials' | 'access'>,
    private readonly seals: Seals,
    private readonly limits: KeyLimits,
  ) {}

  /** It does not ask who is calling, and is not throttled: that is left to the app. */
  async create(
    userId: IdInput,
    request: ApiKeyRequest,
    info?: RequestInfo,
  ): Promise<CreatedApiKey> {
    const { users, records } = this.parts;
    const wanted = checkedRequest(request, this.limits.maxLifetime);
    const user = await users.findById(checkedId(userId));
    if (!user || user.disabled)
      throw new AuthError('not_found', { message: 'There is no such user, or they are disabled.' });
    const insert = async (entry: NewEntry<KeyData>): Promise<Entry<KeyData> | undefined> => {
      const added = await records.insert(entry);
      const now = await users.findById(user.id);
      if (!added || (now && !now.disabled)) return added;
      await records.take(KEY_KIND, entry.id);
      throw new AuthError('not_found', { message: 'There is no such user, or they are disabled.' });
    };
    return this.add(user, undefined, wanted, insert, info);
  }

  /** For the user in person. The key gets nothing that either the token or the directory denies. @internal */
  createAs(
    caller: VerifiedToken,
    request: ApiKeyRequest,
    info: RequestInfo,
  ): Promise<CreatedApiKey> {
    const { credentials, requests } = this.parts;
    return requests.attempt('api-key', info, async () => {
      const wanted = checkedRequest(request, this.limits.maxLifetime);
      const { user, sessionId } = await credentials.owner(caller);
      return this.add(user, caller, wanted, (entry) => credentials.add(sessionId, entry), info);
    });
  }

  /** The keys that are neither revoked nor expired, the newest first. */
  async list(userId: IdInput): Promise<ApiKeyInfo[]> {
    return (await this.parts.access.keysOf(checkedId(userId))).map(keyInfo);
  }

  /** Rejects with `not_found` unless the key is this user's. */
  async revoke(userId: IdInput, id: string, info?: RequestInfo): Promise<void> {
    const entry = (await this.parts.access.keysOf(checkedId(userId))).find((key) => key.id === id);
    if (!entry) throw new AuthError('not_found');
    await this.parts.access.revokeKey(entry, 'requested', info);
  }

  private async add(
    user: KnownUser,
    caller: VerifiedToken | undefined,
    wanted: CheckedRequest,
    insert: (entry: NewEntry<KeyData>) => Promise<Entry<KeyData> | undefined>,
    info: RequestInfo | undefined,
  ): Promise<CreatedApiKey> {
    const { records, access, requests } = this.parts;
    const { id: owner, tenant } = grantOf(user);
    const { name, lifetime } = wanted;
    const rights = await keyRights(access, user, caller, wanted);
    await this.makeRoom(owner);

    const key = newKey(await this.seals.forNewKey());
    const createdAt = records.now();
    const data = {
      name,
      digest: storedDigest(digest(key), rights.organization !== undefined),
      hint: hintOf(key),
      ...rights,
      tenant,
      createdAt,
      expiresAt: Math.min(createdAt + lifetime, NEVER),
    };
    const expiresAt = Math.min(data.expiresAt + KEEP_AFTER_EXPIRY, NEVER);
    const entry = await insert({ kind: KEY_KIND, id: shortDigest(key), owner, data, expiresAt });
    if (!entry) throw new Error('The store says that a new random id is taken.');
    // Requests that race have all found room.
    if ((await this.parts.access.keysOf(owner)).length > this.limits.maxPerUser) {
      await records.take(KEY_KIND, entry.id);
      throw this.tooMany(owner);
    }

    const shown = keyInfo(entry);
    requests.record(
      {
        type: 'api_key.created',
        subject: owner,
        keyId: entry.id,
        organizationId: wanted.organization,
        roles: data.roles.join(' '),
        permissions: data.permissions.join(' '),
        expires: shown.expiresAt ?? 'never',
      },
      info,
    );
    return { ...shown, key };
  }

  /** Expired keys do not count, and go once they would make the user's records exceed the cap. */
  private async makeRoom(owner: string): Promise<void> {
    const { records } = this.parts;
    const { maxPerUser } = this.limits;
    const all = await records.list<KeyData>(owner, KEY_KIND);
    if (all.length < maxPerUser) return;
    for (const { id, data } of all)
      if (data.expiresAt <= records.now()) await records.take(KEY_KIND, id);
    if ((await this.parts.access.keysOf(owner)).length >= maxPerUser) throw this.tooMany(owner);
  }

  private tooMany(subject: string): AuthError {
    return new AuthError('invalid_request', {
      message: `A user can have ${this.limits.maxPerUser} API keys at most. Revoke one first.`,
      reason: 'too_many_keys',
      subject,
    });
  }
}
