import { renderSVG } from 'uqr';
import { type Owner, RECENT } from '../../accounts/login/credentials.js';
import { factorKind } from '../../accounts/login/factors.js';
import type { Admission } from '../../accounts/login/gate.js';
import { newRecoveryCodes } from '../../accounts/login/recovery-codes.js';
import { networkOf } from '../../common/addresses.js';
import type { RequestInfo } from '../../common/audit/audit-event.js';
import { AuthError, unavailable } from '../../common/auth-error.js';
import { MINUTE } from '../../common/clock.js';
import { parseTypedCode } from '../../common/typed-code.js';
import { type OnFailure, undoing } from '../../common/undo.js';
import { assuranceRefusal } from '../../tokens/assurance.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { FeatureKit } from '../kit/feature-kit.js';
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

type Kit = Pick<
  FeatureKit,
  | 'records'
  | 'factors'
  | 'recovery'
  | 'writes'
  | 'credentials'
  | 'gate'
  | 'throttle'
  | 'audit'
  | 'refusals'
  | 'clock'
  | 'monitor'
>;

export class TotpService {
  constructor(
    private readonly kit: Kit,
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
    const { credentials, audit } = this.kit;
    return this.asOwner('totp-setup', caller, info, async (owner) => {
      const { user, sessionId } = owner;
      const { id } = user;
      credentials.checkMayAdd(user);
      const secret = await this.seedFor(owner);
      audit.record({ type: 'totp.setup_started', subject: id, sessionId }, info);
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
    const { gate, audit } = this.kit;
    return this.asOwner('totp-confirm', caller, info, async (owner) => {
      const { user, sessionId } = owner;
      const { codes, digests } = newRecoveryCodes(user.id);
      await undoing(async (onFailure) => {
        const { secret, step } = await this.takeSetup(owner, parseTypedCode(typed), onFailure);
        await this.install(caller, owner, secret, { step, recovery: digests });
      });
      // They no longer count, so a failure is let go.
      await this.kit.recovery.dropApart(user.id).catch(() => undefined);
      audit.record({ type: 'factor.added', factor: NAME, subject: user.id, sessionId }, info);
      const way = { name: NAME, methods: METHODS, isMultiFactor: true, stepUpOf: sessionId };
      const admission = await gate.admitIfUp(user, way, info);
      return { recoveryCodes: codes, admission };
    });
  }

  verify(challenge: unknown, typed: unknown, info?: RequestInfo): Promise<Admission> {
    const { refusals, throttle, gate, recovery } = this.kit;
    return refusals.recording('totp-verify', info, async () => {
      const code = parseTypedCode(typed);
      if (code.length > 6) return recovery.verify(challenge, code, info);
      await throttle.spend('signInPerAddress', networkOf(info?.ip));
      return gate.complete(challenge, (id, onFailure) => this.spend(id, code, onFailure), info);
    });
  }

  async renewRecoveryCodes(caller: VerifiedToken, info?: RequestInfo): Promise<string[]> {
    const { records, recovery } = this.kit;
    if (await records.get(FACTOR, caller.principal.id)) return recovery.renew(caller, info);
    return this.asOwner('totp-recovery-codes', caller, info, () => Promise.reject(notEnabled()));
  }

  /** The recovery codes stay for as long as the user has another factor. */
  remove(caller: VerifiedToken, info?: RequestInfo): Promise<void> {
    const { records, factors, recovery, writes, audit } = this.kit;
    return this.asOwner('totp-remove', caller, info, async ({ user: { id }, sessionId }) => {
      const factor = await records.get<Factor>(FACTOR, id);
      if (!factor) throw notEnabled();
      this.checkShowedFactor(caller);
      const hasOther = (await factors.of(id)).some((name) => name !== NAME);
      await records.take(SETUP, id);
      if (hasOther) await recovery.keepApart(id, factor.data.recovery);
      const taken = await writes.keep(id, async () => {
        const last = await records.take<Factor>(FACTOR, id);
        if (last && last.version !== factor.version)
          await recovery.keepOnly(id, last.data.recovery);
        return last;
      });
      if (taken)
        audit.record({ type: 'factor.removed', factor: NAME, subject: id, sessionId }, info);
    });
  }

  private asOwner<T>(
    action: string,
    caller: VerifiedToken,
    info: RequestInfo | undefined,
    work: (owner: Owner) => Promise<T>,
  ): Promise<T> {
    const { refusals, credentials } = this.kit;
    return refusals.recording(action, info, async () => work(await credentials.owner(caller)));
  }

  /** `credentials.owner` asks the same, but a factor may have been confirmed since it looked. */
  private checkShowedFactor(caller: VerifiedToken): void {
    const refusal = assuranceRefusal(caller, 'second_factor', RECENT, this.kit.clock.now());
    if (refusal) throw refusal;
  }

  private async seedFor({ user: { id }, sessionId }: Owner): Promise<string> {
    const { records, monitor } = this.kit;
    const expiresAt = monitor.now() + SETUP_LIFETIME;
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
    const { records, clock } = this.kit;
    const setup = await records.get<{ sessionId: string }>(SETUP, userId);
    if (setup?.data.sessionId !== sessionId) throw noSetup(userId);
    const secret = records.secretOf(setup);
    const step = stepOf(secret, code, clock.now());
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

  /** Replaces in one write, so that the user is never without a factor. */
  private async install(
    caller: VerifiedToken,
    { user: { id }, sessionId }: Owner,
    secret: string,
    data: Factor,
  ): Promise<void> {
    const { credentials, records, writes } = this.kit;
    if (await credentials.add(sessionId, { kind: FACTOR, id, owner: id, data, secret })) return;
    this.checkShowedFactor(caller);
    if (!(await writes.keep(id, () => records.update(FACTOR, id, () => ({ data, secret })))))
      throw contended();
  }

  /** The write is what spends a code: of racers on any instances, one makes it. */
  private async spend(
    id: string,
    code: string,
    onFailure: OnFailure,
  ): Promise<string[] | undefined> {
    const { records, clock } = this.kit;
    let last = 0;
    const spent = await records.update<Factor>(FACTOR, id, (factor) => {
      const step = stepOf(records.secretOf(factor), code, clock.now());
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
