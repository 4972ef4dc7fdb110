import {
  type CredentialKind,
  KEY_KIND,
  type KeyData,
  type RequestInfo,
  type VerifiedToken,
} from '../kit/data.js';
import {
  AuthError,
  digest,
  invalidToken,
  type MaybePromise,
  RecentMap,
  shortDigest,
} from '../kit/helpers.js';
import { isWellFormed, PREFIX } from './key-format.js';
import { type KeyParts, KnownKey } from './known-key.js';
import type { Seals } from './seals.js';

const KEYS_KEPT = 10_000;

/** Takes keys for the verifier. Only a key with the store's tag costs a read or a place in the cache. */
export class KeyReader implements CredentialKind {
  readonly name = KEY_KIND;
  readonly prefix = PREFIX;
  readonly header = 'x-api-key';
  private readonly byText = new RecentMap<KnownKey>(KEYS_KEPT);
  /** An open connection keeps its key known, whatever the cache drops. */
  private readonly byToken = new WeakMap<VerifiedToken, KnownKey>();

  constructor(
    private readonly parts: KeyParts,
    private readonly seals: Seals,
  ) {}

  read(key: string): MaybePromise<VerifiedToken> {
    const known = this.byText.get(key);
    return known ? (known.current() ?? known.read()) : this.readNew(key);
  }

  recheck(token: VerifiedToken): AuthError | undefined {
    return this.byToken.get(token)?.recheck(token);
  }

  async revoke(key: string, info: RequestInfo | undefined): Promise<void> {
    const { records, access } = this.parts;
    await this.checkGenuine(key);
    const entry = await records.get<KeyData>(KEY_KIND, shortDigest(key));
    if (entry) await access.revokeKey(entry, 'requested', info);
  }

  private async readNew(key: string): Promise<VerifiedToken> {
    await this.checkGenuine(key);
    let known = this.byText.get(key);
    if (!known) {
      known = new KnownKey(shortDigest(key), digest(key), this.parts, this.byToken);
      // A copy, since a slice would keep all that it was cut from alive.
      this.byText.set(Buffer.from(key).toString(), known);
    }
    return known.read();
  }

  private async checkGenuine(key: string): Promise<void> {
    if (!isWellFormed(key))
      throw invalidToken('malformed', 'it starts like an API key, but is cut short or mistyped');
    if (!(await this.seals.vouchFor(key)))
      throw invalidToken('api_key_unknown', 'this store did not make it');
  }
}
