import type { Kit } from '../kit/contracts.js';
import type { Admission, RequestInfo, Way } from '../kit/data.js';
import { invalidRequest, networkOf } from '../kit/helpers.js';
import type { PasskeyChallenges, Purpose } from './passkey-challenges.js';
import { FACTOR, type Passkey, type PasskeyRecords } from './passkey-records.js';
import { type Answer, readAnswer, refusal, type WebAuthn } from './webauthn.js';

export interface PasskeyParts {
  stored: PasskeyRecords;
  challenges: PasskeyChallenges;
  webAuthn: WebAuthn;
}

/** The device has verified its user, so a passkey is two factors by itself. */
export function wayOf({ kind, id, data }: Passkey): Way {
  const methods = [data.synced ? 'swk' : 'hwk', 'user'];
  return { name: FACTOR, methods, isMultiFactor: true, basis: { kind, id } };
}

/** Signing in with a passkey: alone, or to end a sign-in or a step-up that waits for a factor. */
export class PasskeyLogin {
  constructor(
    private readonly kit: Pick<Kit, 'requests' | 'records' | 'users' | 'logins'>,
    private readonly parts: PasskeyParts,
  ) {}

  loginOptions(info: RequestInfo): Promise<object> {
    const { challenges, webAuthn } = this.parts;
    return this.kit.requests.attempt('passkey-login', info, async () =>
      webAuthn.requestOptions(await challenges.issue(['login']), []),
    );
  }

  login(credential: unknown, info: RequestInfo): Promise<Admission> {
    const { logins, users } = this.kit;
    return this.attempt('passkey-login', info, async () => {
      const passkey = await this.prove(readAnswer(credential), ['login']);
      const user = await users.findById(passkey.owner);
      if (!user) throw refusal('unknown_user', undefined, passkey.owner);
      return logins.admit(user, wayOf(passkey), info);
    });
  }

  factorOptions(signIn: string, info: RequestInfo): Promise<object> {
    const { stored, challenges, webAuthn } = this.parts;
    return this.attempt('passkey-verify', info, async () => {
      const userId = await this.kit.logins.challenged(signIn);
      const keys = (await stored.of(userId)).map(({ data }) => data);
      if (keys.length === 0) throw invalidRequest('This account has no passkey.');
      return webAuthn.requestOptions(await challenges.issue(['factor', userId, signIn]), keys);
    });
  }

  verify(signIn: string, credential: unknown, info: RequestInfo): Promise<Admission> {
    return this.attempt('passkey-verify', info, () => {
      const answer = readAnswer(credential);
      const check = async (userId: string): Promise<readonly string[]> =>
        wayOf(await this.prove(answer, ['factor', userId, signIn])).methods;
      return this.kit.logins.complete(signIn, check, info);
    });
  }

  /** WebAuthn 7.2. */
  private async prove(answer: Answer, purpose: Purpose): Promise<Passkey> {
    const { stored, challenges, webAuthn } = this.parts;
    const [, userId] = purpose;
    const spend = await challenges.check(answer.challenge, purpose);
    const passkey = await stored.find(answer.id);
    if (!passkey) throw refusal('passkey_unknown', undefined, userId);
    const { owner, data } = passkey;
    // Step 6: a device that was told which keys to use may leave the handle out.
    const handle = answer.userHandle || (userId === undefined ? undefined : data.userHandle);
    if (handle !== data.userHandle || (userId !== undefined && userId !== owner))
      throw refusal('passkey_of_another_user', undefined, userId);
    const counter = await webAuthn.signedCounter(answer, data);
    await spend(owner);
    const used = await stored.update(passkey, ({ counter: last }) => {
      // WebAuthn 6.1.1: a device that keeps no counter always sends 0.
      if (counter > last || last === 0) return { counter, lastUsedAt: this.kit.records.now() };
      const detail = `the passkey ${passkey.id} counted ${counter} after ${last}, so it may have been copied`;
      throw refusal('passkey_counter_regressed', detail, owner);
    });
    if (!used) throw refusal('passkey_unknown', undefined, owner);
    return used;
  }

  private attempt<T>(action: string, info: RequestInfo, work: () => Promise<T>): Promise<T> {
    const { requests } = this.kit;
    return requests.attempt(action, info, async () => {
      await requests.limit('signInPerAddress', networkOf(info.ip));
      return work();
    });
  }
}
