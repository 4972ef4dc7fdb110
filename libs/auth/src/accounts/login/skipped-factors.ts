import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { AuditService } from '../../common/audit/audit.service.js';
import { AuthError } from '../../common/auth-error.js';
import { type Clock, DAY } from '../../common/clock.js';
import { RecentMap } from '../../common/recent-map.js';
import type { Throttle } from '../../common/throttling/throttle.js';
import type { Warnings } from '../../common/warnings.js';
import type { SecurityWrites } from '../../tokens/revocation/security-writes.js';
import type { Finding, TokenCheck } from '../../tokens/token-check.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { TokenHolders } from '../users/token-holders.js';
import type { Factors } from './factors.js';

const VERDICTS_KEPT = 50_000;

const FAULTS = {
  account_held: 'the store may have lost the second factor of its user',
  second_factor_skipped: 'its user must use a second factor, and did not for this token',
  subject_unknown:
    'the "users" directory does not know its user, who may therefore have a second factor',
};

interface Verdict {
  at: number;
  /** Each user's last security write, from before the factors were read. */
  marks: (readonly [userId: string, last: number])[];
  fault: keyof typeof FAULTS | undefined;
  subject: string | undefined;
}

export interface SkippedFactorParts {
  factors: Factors;
  holders: TokenHolders;
  writes: SecurityWrites;
  throttle: Throttle;
  audit: AuditService;
  warnings: Warnings;
  clock: Clock;
  strict: boolean;
  /** The roles whose holders must have used a second factor. */
  needFactor: ReadonlySet<string>;
}

/** Watches the logins that go round the sign-in gate. It refuses them if `strict`, and else raises an alert. */
export class SkippedFactors implements TokenCheck {
  private readonly verdicts = new RecentMap<Verdict>(VERDICTS_KEPT);
  private readonly asking = new Map<string, Promise<Verdict>>();

  constructor(private readonly parts: SkippedFactorParts) {}

  examine(token: VerifiedToken): Finding {
    const { factors, strict, audit } = this.parts;
    const isExempt = token.proof ?? token.kind ?? token.issuer ?? token.minted;
    if (isExempt || !factors.areInUse) return undefined;
    const verdict = this.verdicts.get(token.tokenKey);
    if (verdict && this.holds(verdict)) {
      const isHeld = verdict.marks.some(([id]) => this.parts.writes.isHeld(id));
      const fault = isHeld ? 'account_held' : verdict.fault;
      return strict && fault
        ? new AuthError('token_invalid', { reason: fault, detail: FAULTS[fault] })
        : undefined;
    }
    if (strict) return () => this.ask(token);
    // A session was looked at when it was issued.
    if (token.principal.sessionId === undefined && !this.asking.has(token.tokenKey))
      audit.pending.add(this.alertIfSkipped(token).catch(() => undefined));
    return undefined;
  }

  /** Whether a session that has not been through the gate must be refused to this user. */
  async bars(userId: string): Promise<boolean> {
    const { strict, factors, writes } = this.parts;
    if (!strict || (await factors.of(userId)).length > 0) return strict;
    await writes.confirm(userId);
    return writes.isHeld(userId);
  }

  /** For a session that `TokenService.issue` has just started. It does not wait. */
  issued(userId: string, info: RequestInfo | undefined): void {
    const { factors, strict, audit } = this.parts;
    if (strict || !factors.areInUse) return;
    const look = async (): Promise<void> => {
      if ((await factors.of(userId)).length > 0) await this.alert(userId, 'issue', info);
    };
    audit.pending.add(look().catch(() => undefined));
  }

  private holds({ at, marks }: Verdict): boolean {
    const { writes, clock } = this.parts;
    return clock.now() - at < DAY && marks.every(([id, last]) => writes.lastOf(id) <= last);
  }

  private ask(token: VerifiedToken): Promise<Verdict> {
    const { tokenKey } = token;
    const answer =
      this.asking.get(tokenKey) ??
      this.judge(token)
        .then((verdict) => (this.verdicts.set(tokenKey, verdict), verdict))
        .finally(() => this.asking.delete(tokenKey));
    this.asking.set(tokenKey, answer);
    return answer;
  }

  private async judge(token: VerifiedToken): Promise<Verdict> {
    const { factors, holders, writes, clock, needFactor, strict } = this.parts;
    const at = clock.now();
    const users = await holders.of(token, needFactor.size > 0);
    const marks = users.map(({ id }) => [id, writes.lastOf(id)] as const);
    for (const { id, roles } of users) {
      const mustEnrol = strict && roles.some((role) => needFactor.has(role));
      if (mustEnrol || (await factors.of(id)).length > 0)
        return { at, marks, fault: 'second_factor_skipped', subject: id };
      await writes.confirm(id);
    }
    // A token under a key that the module does not hold may be a partner's, with users of its own.
    const isUnknown = users.length === 0 && token.key !== undefined;
    return { at, marks, fault: isUnknown ? 'subject_unknown' : undefined, subject: undefined };
  }

  private async alertIfSkipped(token: VerifiedToken): Promise<void> {
    const { subject } = await this.ask(token);
    if (subject !== undefined) await this.alert(subject, 'signed_by_app');
  }

  private async alert(subject: string, reason: string, info?: RequestInfo): Promise<void> {
    const { warnings, throttle, audit } = this.parts;
    const way = reason === 'issue' ? 'TokenService.issue' : 'a token that the app signed itself';
    const detail = `A user who has a second factor got in without it, by ${way}. Log users in with HttpSessionService.signIn or AccountService.signIn, and set secondFactor: { strict: true }.`;
    warnings.once(`skipped ${reason}`, detail);
    if ((await throttle.count(`alert:skipped:${subject}`, 1, DAY)).count > 1) return;
    const type = 'alert.second_factor_skipped';
    audit.record({ type, outcome: 'failure', subject, reason, detail }, info);
  }
}
