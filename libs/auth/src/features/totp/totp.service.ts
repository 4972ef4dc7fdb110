import { renderSVG } from 'uqr';
import type { Kit } from '../kit/contracts.js';
import {
  type Admission,
  factorKind,
  newRecoveryCodes,
  type Owner,
  type RequestInfo,
  type VerifiedToken,
} from '../kit/data.js';
import {
  AuthError,
  MINUTE,
  networkOf,
  type OnFailure,
  parseTypedCode,
  unavailable,
  undoing,
} from '../kit/helpers.js';
import { newSeed, stepOf, uriOf } from './codes.js';

export const NAME = 'totp';
/** Each has the user's id as its own, and the seed as its secret. A set-up gates nothing. */
const [FACTOR, SETUP] = [factorKind(NAME), 'totp-setup'];
const SETUP_LIFETIME = 15 * MINUTE;
/** Keeps the QR code readable, whatever the address. */
const MAX_LABEL_LENGTH = 100;
const METHODS = ['otp'];

interface Factor {
  /** The last time step whose code was taken. It and all before it are spent. */
  step: number;
  /** Digests of the recovery codes that are left. */
  recovery: string[];
}

export interface Setup {
  secret: string;
  uri: string;
  qr: string;
}

export class TotpService {
  constructor(
    private readonly kit: Pick<
      Kit,
      'app' | 'requests' | 'records' | 'users' | 'logins' | 'credentials'
    >,
    private readonly issuer: string,
  ) {}

  async status(userId: string): Promise<{ enabled: boolean; recoveryCodesLeft: number }> {
    const factor = await this.kit.records.get<Factor>(FACTOR, userId);
    return { enabled: factor !== undefined, recoveryCodesLeft: factor?.data.recovery.length ?? 0 };
  }

  /**
   * A factor that the user has stays in force until the new one is confirmed. A session that asks
   * again gets the same seed, which it may have scanned by then.
   */
  setUp(caller: VerifiedToken, info?: RequestInfo): Promise<Setup> {
    const { credentials, requests } = this.kit;
    return credentials.asOwner('totp-setup', caller, info, async (owner) => {
      const { user, sessionId } = owner;
      const { id } = user;
      credentials.checkMayAdd(user);
      const secret = await this.seedFor(owner);
      requests.record({ type: 'totp.setup_started', subject: id, sessionId }, info);
      const uri = uriOf(secret, this.issuer, (user.email || id).slice(0, MAX_LABEL_LENGTH));
      return { secret, uri, qr: renderSVG(uri, { ecc: 'M', border: 4 }) };
    });
  }

  /** Turns the factor on and, since the code shows it, steps the session up. */
  confirm(
    caller: VerifiedToken,
    typed: unknown,
    info?: RequestInfo,
  ): Promise<{ recoveryCodes: string[]; admission?: Admission }> {
    const { credentials, logins, requests } = this.kit;
    return credentials.asOwner('totp-confirm', caller, info, async (owner) => {
      const { user, sessionId } = owner;
      const { codes, digests } = newRecoveryCodes(user.id);
      await undoing(async (onFailure) => {
        const { secret, step } = await this.takeSetup(owner, parseTypedCode(typed), onFailure);
        await this.install(caller, owner, secret, { step, recovery: digests });
      });
      // They no longer count, so a failure is let go.
      await credentials.recoveryCodes.dropApart(user.id).catch(() => undefined);
      requests.record({ type: 'factor.added', factor: NAME, subject: user.id, sessionId }, info);
      this.kit.users.notify(user.id, 'factor-added', [NAME], info);
      const way = { name: NAME, methods: METHODS, isMultiFactor: true, stepUpOf: sessionId };
      const admission = await logins.admitIfUp(user, way, info);
      return { recoveryCodes: codes, admission };
    });
  }

  verify(challenge: unknown, typed: unknown, info?: RequestInfo): Promise<Admission> {
    const { requests, logins } = this.kit;
    return requests.attempt('totp-verify', info, async () => {
      const code = parseTypedCode(typed);
      if (code.length > 6) return logins.recover(challenge, code, info);
      await requests.limit('signInPerAddress', networkOf(info?.ip));
      return logins.complete(challenge, (id, onFailure) => this.spend(id, code, onFailure), info);
    });
  }

  async renewRecoveryCodes(caller: VerifiedToken, info?: RequestInfo): Promise<string[]> {
    const { records, credentials } = this.kit;
    if (await records.get(FACTOR, caller.principal.id))
      return credentials.recoveryCodes.renew(caller, info);
    return credentials.asOwner('totp-recovery-codes', caller, info, () =>
      Promise.reject(notEnabled()),
    );
  }

  /** The recovery codes stay for as long as the user has another factor. */
  remove(caller: VerifiedToken, info?: RequestInfo): Promise<void> {
    const { records, credentials, requests } = this.kit;
    const { recoveryCodes } = credentials;
    return credentials.asOwner('totp-remove', caller, info, async ({ user: { id }, sessionId }) => {
      const factor = await records.get<Factor>(FACTOR, id);
      if (!factor) throw notEnabled();
      credentials.checkRecentFactor(caller);
      const hasOther = (await credentials.factorsOf(id)).some((name) => name !== NAME);
      await records.take(SETUP, id);
      if (hasOther) await recoveryCodes.keepApart(id, factor.data.recovery);
      const taken = await credentials.change(id, async () => {
        const last = await records.take<Factor>(FACTOR, id);
        if (last && last.version !== factor.version)
          await recoveryCodes.keepOnly(id, last.data.recovery);
        return last;
      });
      if (!taken) return;
      requests.record({ type: 'factor.removed', factor: NAME, subject: id, sessionId }, info);
      this.kit.users.notify(id, 'factor-removed', [NAME], info);
    });
  }

  private async seedFor({ user: { id }, sessionId }: Owner): Promise<string> {
    const { records } = this.kit;
    const expiresAt = records.now() + SETUP_LIFETIME;
    const begun = await records.update<{ sessionId: string }>(SETUP, id, (setup) =>
      setup.data.sessionId === sessionId && records.canRead(setup) ? { expiresAt } : undefined,
    );
    if (begun) return records.secretOf(begun);
    const secret = newSeed();
    await records.take(SETUP, id);
    // `credentials.add` would mark the data key as needed for good, and a set-up does not last.
    if (
      await records.insert({ kind: SETUP, id, owner: id, data: { sessionId }, secret, expiresAt })
    )
      return secret;
    throw contended();
  }

  /** A wrong code leaves the set-up as it is. */
  private async takeSetup(
    { user: { id: userId }, sessionId }: Owner,
    code: string,
    onFailure: OnFailure,
  ): Promise<{ secret: string; step: number }> {
    const { records, app } = this.kit;
    const setup = await records.get<{ sessionId: string }>(SETUP, userId);
    if (setup?.data.sessionId !== sessionId) throw noSetup(userId);
    const secret = records.secretOf(setup);
    const step = stepOf(secret, code, app.clock.now());
    if (step === undefined)
      throw new AuthError('invalid_credentials', {
        message: 'The code is wrong.',
        reason: 'wrong_setup_code',
        subject: userId,
      });
    if ((await records.take(SETUP, userId))?.version !== setup.version) throw noSetup(userId);
    onFailure(() => records.putBack(setup));
    return { secret, step };
  }

  private async install(
    caller: VerifiedToken,
    { user: { id }, sessionId }: Owner,
    secret: string,
    data: Factor,
  ): Promise<void> {
    const { credentials } = this.kit;
    const factor = { kind: FACTOR, id, owner: id, data, secret };
    if (await credentials.add(sessionId, factor)) return;
    credentials.checkRecentFactor(caller);
    if (!(await credentials.replace(sessionId, factor))) throw contended();
  }

  /** The write is what spends a code: of racers on any instances, one makes it. */
  private async spend(
    id: string,
    code: string,
    onFailure: OnFailure,
  ): Promise<string[] | undefined> {
    const { records, app } = this.kit;
    let last = 0;
    const spent = await records.update<Factor>(FACTOR, id, (factor) => {
      const step = stepOf(records.secretOf(factor), code, app.clock.now());
      last = factor.data.step;
      return step !== undefined && step > last ? { data: { ...factor.data, step } } : undefined;
    });
    if (spent) onFailure(() => records.replace(spent, { data: { ...spent.data, step: last } }));
    return spent && METHODS;
  }
}

function contended(): AuthError {
  return unavailable('totp_contended', 'the factor changed during this request');
}

function notEnabled(): AuthError {
  return new AuthError('not_found', { message: 'This account has no authenticator app.' });
}

function noSetup(subject: string): AuthError {
  return new AuthError('invalid_request', {
    message: 'No set-up is under way, or it has expired. Start again.',
    reason: 'no_setup',
    subject,
  });
}
