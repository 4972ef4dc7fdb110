import type { Kit } from '../kit/contracts.js';
import type { Admission, Owner, RequestInfo, VerifiedToken } from '../kit/data.js';
import { AuthError, invalidRequest, isoTime } from '../kit/helpers.js';
import { deviceName } from '../kit/routes.js';
import { PasskeyChallenges, type Purpose } from './passkey-challenges.js';
import { PasskeyLogin, type PasskeyParts, wayOf } from './passkey-login.js';
import { FACTOR, type Passkey, PasskeyRecords } from './passkey-records.js';
import { type Key, readAnswer, type WebAuthn } from './webauthn.js';

export interface PasskeyInfo {
  id: string;
  name: string;
  synced: boolean;
  createdAt: string;
  lastUsedAt: string | null;
}

const MAX_PASSKEYS = 20;
export const MAX_NAME_LENGTH = 64;

/** A user's own passkeys: enrolling, listing, naming and removing them. */
export class Passkeys {
  readonly stored: PasskeyRecords;
  readonly login: PasskeyLogin;
  private readonly parts: PasskeyParts;

  constructor(
    private readonly kit: Pick<Kit, 'requests' | 'records' | 'users' | 'logins' | 'credentials'>,
    webAuthn: WebAuthn,
  ) {
    this.stored = new PasskeyRecords(kit);
    this.parts = { stored: this.stored, challenges: new PasskeyChallenges(kit.records), webAuthn };
    this.login = new PasskeyLogin(kit, this.parts);
  }

  async list(userId: string): Promise<PasskeyInfo[]> {
    return (await this.stored.of(userId)).map(infoOf);
  }

  registerOptions(caller: VerifiedToken, info: RequestInfo): Promise<object> {
    const { challenges, webAuthn } = this.parts;
    return this.kit.credentials.asOwner('passkey-register', caller, info, async (owner) => {
      const { id, email } = owner.user;
      this.kit.credentials.checkMayAdd(owner.user);
      const known = await this.keysBelowLimit(id);
      const user = { id: await this.stored.handleOf(owner), name: email || id };
      return webAuthn.creationOptions(await challenges.issue(purposeOf(owner)), user, known);
    });
  }

  /** Steps the session up too, since its user has just used the new factor. */
  register(
    caller: VerifiedToken,
    fields: { credential: unknown; name: unknown },
    info: RequestInfo,
  ): Promise<{ admission?: Admission; passkey: PasskeyInfo; recoveryCodes?: string[] }> {
    const { logins, records, credentials } = this.kit;
    return credentials.asOwner('passkey-register', caller, info, async (owner) => {
      const name = checkedName(fields.name ?? deviceName(info.userAgent));
      const key = await this.newKey(owner, fields.credential);
      await this.keysBelowLimit(owner.user.id);
      const userHandle = await this.stored.handleOf(owner);
      const createdAt = records.now();
      const { id } = owner.user;
      const hasCodes =
        (await credentials.factorsOf(id)).length > 0 &&
        (await credentials.recoveryCodes.left(id)) > 0;
      // Before the passkey, so that a failure leaves no factor without codes.
      const recoveryCodes = hasCodes ? undefined : await credentials.recoveryCodes.issue(id);
      const added = await this.stored.add(owner, { ...key, userHandle, name, createdAt });
      if (!added) throw invalidRequest('This passkey is already registered.');
      this.record('passkey.added', owner, added, info);
      this.kit.users.notify(id, 'factor-added', [FACTOR], info);
      const way = { ...wayOf(added), stepUpOf: owner.sessionId };
      const admission = await logins.admitIfUp(owner.user, way, info);
      return { admission, passkey: infoOf(added), recoveryCodes };
    });
  }

  rename(caller: VerifiedToken, id: string, to: unknown, info: RequestInfo): Promise<PasskeyInfo> {
    return this.kit.credentials.asOwner('passkey-rename', caller, info, async (owner) => {
      const name = checkedName(to);
      const renamed = await this.stored.update(await this.own(owner, id), () => ({ name }));
      if (!renamed) throw new AuthError('not_found');
      this.record('passkey.renamed', owner, renamed, info);
      return infoOf(renamed);
    });
  }

  remove(caller: VerifiedToken, id: string, info: RequestInfo): Promise<void> {
    return this.kit.credentials.asOwner('passkey-remove', caller, info, async (owner) => {
      const passkey = await this.own(owner, id);
      await this.kit.credentials.removeWay(owner, passkey);
      this.record('passkey.removed', owner, passkey, info);
      this.kit.users.notify(owner.user.id, 'factor-removed', [FACTOR], info);
      await this.dropUnusedCodes(owner.user.id);
    });
  }

  /** They open nothing without a factor, and the next first factor replaces them, so a failure is let go. */
  private async dropUnusedCodes(userId: string): Promise<void> {
    const { credentials } = this.kit;
    await credentials
      .factorsOf(userId)
      .then((left) => (left.length === 0 ? credentials.recoveryCodes.dropApart(userId) : undefined))
      .catch(() => undefined);
  }

  /** A refusal is a 400 here, since a client takes a 401 to be about its session. */
  private async newKey(owner: Owner, credential: unknown): Promise<Key> {
    const { challenges, webAuthn } = this.parts;
    try {
      const answer = readAnswer(credential);
      const spend = await challenges.check(answer.challenge, purposeOf(owner));
      const key = await webAuthn.newKey(answer);
      await spend(owner.user.id);
      return key;
    } catch (error) {
      if (!(error instanceof AuthError) || error.code !== 'invalid_credentials') throw error;
      throw new AuthError('invalid_request', { ...error.details, subject: owner.user.id });
    }
  }

  private async keysBelowLimit(userId: string): Promise<Key[]> {
    const known = await this.stored.of(userId);
    if (known.length < MAX_PASSKEYS) return known.map(({ data }) => data);
    throw invalidRequest(`An account can have ${MAX_PASSKEYS} passkeys. Remove one first.`);
  }

  private async own({ user }: Owner, id: string): Promise<Passkey> {
    const passkey = (await this.stored.of(user.id)).find((entry) => entry.id === id);
    if (!passkey) throw new AuthError('not_found', { subject: user.id });
    return passkey;
  }

  private record(type: string, owner: Owner, { id }: Passkey, info: RequestInfo): void {
    const { user, sessionId } = owner;
    this.kit.requests.record({ type, subject: user.id, sessionId, passkeyId: id }, info);
  }
}

function purposeOf({ user, sessionId }: Owner): Purpose {
  return ['register', user.id, sessionId];
}

function checkedName(value: unknown): string {
  const name = typeof value === 'string' ? value.trim() : '';
  if (name && name.length <= MAX_NAME_LENGTH && !/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}]/u.test(name))
    return name;
  throw invalidRequest(`"name" must be one line of 1 to ${MAX_NAME_LENGTH} characters.`);
}

function infoOf({ id, data: { name, synced, createdAt, lastUsedAt } }: Passkey): PasskeyInfo {
  return {
    id,
    name,
    synced,
    createdAt: isoTime(createdAt),
    lastUsedAt: lastUsedAt === undefined ? null : isoTime(lastUsedAt),
  };
}
