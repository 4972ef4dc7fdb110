import type { AuditEvent } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { type RefusalWatcher, tokenDigest } from '../common/audit/refusal-recorder.js';
import type { AuthError } from '../common/auth-error.js';
import { type Clock, DAY, MINUTE, SECOND } from '../common/clock.js';
import type { ServiceTokens } from '../sessions/service-tokens.js';
import { type DecodedJwt, tryDecodeJwt } from '../tokens/jwt/jwt.js';
import { SignatureSpike, SPIKE_QUIET_TIME } from './signature-spike.js';

/** `"service"` in base64url, at each of three offsets. It spares a flood of forgeries a second parsing. */
const MAY_BE_MINTED = /InNlcnZpY2Ui|JzZXJ2aWNlI|ic2VydmljZS/;
const SIGNATURE_FAILURES = new Set(['unknown_key', 'bad_signature', 'algorithm_mismatch']);
/** Anyone can send tokens that claim to be minted, and each costs a store read. */
const LOOKUPS_PER_SECOND = 10;
const LOOK_AGAIN_AFTER = 10 * MINUTE;
const MAX_REMEMBERED = 1000;

/** True for the first caller with this key in the window, across all instances. */
export type FirstInWindow = (key: string, window: number) => Promise<boolean>;

/** Turns many refusals into few alerts, in bounded memory and off the request path. */
export class Alerts implements RefusalWatcher {
  private readonly spike = new SignatureSpike();
  private readonly lookedUp = new Map<string, number>();
  private budget = { second: 0, used: 0 };

  constructor(
    private readonly audit: AuditService,
    private readonly serviceTokens: ServiceTokens,
    private readonly firstInWindow: FirstInWindow,
    private readonly clock: Clock,
  ) {}

  refused(error: AuthError, token: string): void {
    if (error.reason === 'malformed' || error.reason === 'too_large') return;
    const now = this.clock.now();
    const countsForSpike = SIGNATURE_FAILURES.has(error.reason) && !this.spike.isQuiet(now);
    const jwt = (countsForSpike || MAY_BE_MINTED.test(token)) && tryDecodeJwt(token);
    if (!jwt) return;
    if (countsForSpike) {
      const spike = this.spike.add(now, suspectKey(error, jwt, now));
      if (spike)
        this.audit.pending.add(
          this.raise('signature', SPIKE_QUIET_TIME, {
            type: 'alert.signature_failures',
            ...spike,
          }),
        );
    }
    if (jwt.claims.token_use === 'service')
      this.audit.pending.add(this.serviceTokenRefused(error, token, jwt, now));
  }

  private async serviceTokenRefused(
    error: AuthError,
    token: string,
    jwt: DecodedJwt,
    now: number,
  ): Promise<void> {
    const digest = tokenDigest(token);
    if (now - (this.lookedUp.get(digest) ?? -Infinity) < LOOK_AGAIN_AFTER) return;
    // With a good signature the token is genuine, even when revoking it removed its record.
    const proven = error.details.sessionId !== undefined;
    if (!proven && !this.spend(now)) return;
    if (this.lookedUp.size >= MAX_REMEMBERED) this.lookedUp.clear();
    this.lookedUp.set(digest, now);
    const record = await this.serviceTokens
      .recordOf(token, jwt.claims.sid)
      .catch(() => void this.lookedUp.delete(digest));
    if (!record && !proven) return;
    const sessionId = record?.id ?? error.details.sessionId;
    await this.raise(`service:${sessionId}`, DAY, {
      type: 'alert.service_token_failing',
      subject: record?.userId ?? error.details.subject,
      sessionId,
      operator: record?.operator,
      reason: error.reason,
      detail: error.details.detail,
      tokenDigest: digest,
    });
  }

  private spend(now: number): boolean {
    const second = Math.floor(now / SECOND);
    if (second !== this.budget.second) this.budget = { second, used: 0 };
    return ++this.budget.used <= LOOKUPS_PER_SECOND;
  }

  private async raise(
    key: string,
    window: number,
    event: Partial<AuditEvent> & { type: string },
  ): Promise<void> {
    // With the store down, one alert per instance is better than none.
    if (await this.firstInWindow(`alert:${key}`, window).catch(() => true))
      this.audit.record({ ...event, outcome: 'failure' });
  }
}

function suspectKey(
  error: AuthError,
  { header, claims }: DecodedJwt,
  now: number,
): string | undefined {
  const live =
    typeof claims.exp === 'number' ? claims.exp * SECOND > now : claims.token_use === 'service';
  if (!live) return undefined;
  if (typeof header.kid !== 'string') return '';
  return error.reason === 'unknown_key' ? header.kid.slice(0, 100) : undefined;
}
