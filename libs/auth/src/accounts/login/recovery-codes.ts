import { randomBytes } from 'node:crypto';
import { networkOf } from '../../common/addresses.js';
import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { AuditService } from '../../common/audit/audit.service.js';
import type { RefusalRecorder } from '../../common/audit/refusal-recorder.js';
import { AuthError, unavailable } from '../../common/auth-error.js';
import { digest, sameDigest } from '../../common/digest.js';
import type { Entry, Records } from '../../common/records/records.js';
import type { Throttle } from '../../common/throttling/throttle.js';
import { parseTypedCode } from '../../common/typed-code.js';
import type { OnFailure } from '../../common/undo.js';
import type { SecurityWrites } from '../../tokens/revocation/security-writes.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { Outbox } from '../outbox.js';
import type { Credentials } from './credentials.js';
import type { Factors } from './factors.js';
import type { Admission, SignInGate } from './gate.js';
import { factorKind, RECOVERY_KIND } from './record-kinds.js';

/** A user who has an authenticator app has the codes in its record, where 0.2.0 looks for them. */
const APP_KIND = factorKind('totp');

const COUNT = 10;
/** 120 bits: too many to search for in a copy of the store, so a plain digest will do. */
const LENGTH = 24;
const ALPHABET = 'abcdefghijklmnopqrstuvwxyz234567';
/** Digits that the alphabet lacks, for the letters that look like them. */
const MISREAD: Record<string, string> = { 0: 'o', 1: 'l', 8: 'b' };

/** Each record has the user's id as its own. */
interface Holder {
  /** Digests of the codes that are left. */
  recovery: string[];
}

const digestOf = (userId: string, code: string): string => digest(`${code} ${userId}`);

/** Text in base32, five bits to a character. */
export function randomBase32(length: number): string {
  return Array.from(randomBytes(length), (byte) => ALPHABET[byte % ALPHABET.length]).join('');
}

export function newRecoveryCodes(userId: string): { codes: string[]; digests: string[] } {
  const plain = Array.from({ length: COUNT }, () => randomBase32(LENGTH));
  return {
    codes: plain.map((code) => code.replace(/.{4}(?!$)/g, '$&-')),
    digests: plain.map((code) => digestOf(userId, code)),
  };
}

/** One set of single-use codes for each user, which stand in for any of their second factors. */
export class RecoveryCodes {
  constructor(
    private readonly parts: {
      records: Records;
      writes: SecurityWrites;
      factors: Factors;
      credentials: Credentials;
      gate: SignInGate;
      throttle: Throttle;
      refusals: RefusalRecorder;
      audit: AuditService;
      outbox: Outbox;
    },
  ) {}

  async left(userId: string): Promise<number> {
    return (await this.holderOf(userId))?.data.recovery.length ?? 0;
  }

  /** Ends a challenge with a code. */
  verify(challenge: unknown, typed: unknown, info?: RequestInfo): Promise<Admission> {
    const { refusals, throttle, gate, audit, outbox } = this.parts;
    return refusals.recording('recovery-verify', info, async () => {
      const code = parseTypedCode(typed).replace(/[018]/g, (digit) => MISREAD[digit] as string);
      await throttle.spend('signInPerAddress', networkOf(info?.ip));
      let spent: { subject: string; left: number } | undefined;
      const check = async (
        subject: string,
        onFailure: OnFailure,
      ): Promise<string[] | undefined> => {
        const left = await this.spend(subject, digestOf(subject, code), onFailure);
        if (left === undefined) return undefined;
        spent = { subject, left };
        onFailure(() => Promise.resolve((spent = undefined)));
        return ['otp'];
      };
      try {
        return await gate.complete(challenge, check, info);
      } finally {
        if (spent) audit.record({ type: 'recovery_code.used', ...spent }, info);
        if (spent) outbox.tell(spent.subject, 'recovery-code-used', [], info);
      }
    });
  }

  renew(caller: VerifiedToken, info?: RequestInfo): Promise<string[]> {
    const { refusals, credentials, factors, audit, outbox } = this.parts;
    return refusals.recording('recovery-codes', info, async () => {
      const { user, sessionId } = await credentials.owner(caller);
      if ((await factors.of(user.id)).length === 0)
        throw new AuthError('not_found', { message: 'This account has no second factor.' });
      // The first factor may have been added since `owner` looked.
      await credentials.checkFactorUsed(caller);
      const codes = await this.issue(user.id);
      audit.record({ type: 'recovery_codes.renewed', subject: user.id, sessionId }, info);
      outbox.tell(user.id, 'recovery-codes-renewed', [], info);
      return codes;
    });
  }

  /** Replaces the user's codes. */
  async issue(userId: string): Promise<string[]> {
    const { codes, digests: recovery } = newRecoveryCodes(userId);
    await this.parts.writes.keep(userId, async () => {
      if (await this.change(APP_KIND, userId, () => recovery)) await this.dropApart(userId);
      else await this.keepApart(userId, recovery);
    });
    return codes;
  }

  /** For codes that have no authenticator app's record to go in, or whose record is about to go. */
  async keepApart(id: string, recovery: string[]): Promise<void> {
    const entry = { kind: RECOVERY_KIND, id, owner: id, data: { recovery } };
    if (
      (await this.parts.records.insert(entry)) ||
      (await this.change(RECOVERY_KIND, id, () => recovery))
    )
      return;
    throw unavailable('record_contended', 'the recovery codes changed during this request');
  }

  /** Drops the codes that were spent while they were being copied. */
  async keepOnly(userId: string, unspent: string[]): Promise<void> {
    await this.change(RECOVERY_KIND, userId, (known) =>
      known.filter((one) => unspent.includes(one)),
    );
  }

  /** After the last factor has gone, or an authenticator app has brought new codes. */
  async dropApart(userId: string): Promise<void> {
    await this.parts.records.take(RECOVERY_KIND, userId);
  }

  /** The write is what spends a code: of racers on any instances, one makes it. Gives how many are left. */
  private async spend(
    userId: string,
    given: string,
    onFailure: OnFailure,
  ): Promise<number | undefined> {
    const without = (known: string[]): string[] | undefined => {
      const others = known.filter((one) => !sameDigest(one, given));
      return others.length < known.length ? others : undefined;
    };
    const holder = await this.holderOf(userId);
    if (!holder || !without(holder.data.recovery)) return undefined;
    const { kind } = holder;
    const left = await this.parts.writes.keep(userId, () => this.change(kind, userId, without));
    if (!left) return undefined;
    // Not into a set that has been renewed meanwhile.
    const restore = (known: string[]): string[] | undefined =>
      known.join() === left.join() ? [...known, given] : undefined;
    onFailure(() => this.change(kind, userId, restore));
    return left.length;
  }

  /** While there is an authenticator app's record, only its codes count. */
  private async holderOf(userId: string): Promise<Entry<Holder> | undefined> {
    const { records } = this.parts;
    return (
      (await records.get<Holder>(APP_KIND, userId)) ?? records.get<Holder>(RECOVERY_KIND, userId)
    );
  }

  private async change(
    kind: string,
    userId: string,
    next: (known: string[]) => string[] | undefined,
  ): Promise<string[] | undefined> {
    const written = await this.parts.records.update<Holder>(kind, userId, ({ data }) => {
      const recovery = next(data.recovery);
      return recovery && { data: { ...data, recovery } };
    });
    return written?.data.recovery;
  }
}
