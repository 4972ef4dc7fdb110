import { AuthError, type AuthErrorCode } from '../auth-error.js';
import { shortDigest } from '../digest.js';
import type { RequestInfo } from './audit-event.js';
import type { AuditService } from './audit.service.js';

/** Hears of every refused access token. It must return at once and never throw. */
export interface RefusalWatcher {
  refused(error: AuthError, token: string): void;
}

export function tokenDigest(token: string): string {
  return shortDigest(token).slice(0, 16);
}

const EVENT_TYPES: Partial<Record<AuthErrorCode, string>> = {
  forbidden: 'authorization.denied',
  not_found: 'authorization.denied',
  csrf_rejected: 'authorization.denied',
  insufficient_user_authentication: 'authorization.denied',
  second_factor_required: 'login.challenged',
};

const requestIds = new WeakMap<AuthError, string>();

/** The id under which a refusal was recorded. */
export function requestIdOf(error: AuthError): string | undefined {
  return requestIds.get(error);
}

/** Records each refusal once, however many layers it passes through. */
export class RefusalRecorder {
  private readonly recorded = new WeakSet<AuthError>();

  constructor(
    private readonly audit: AuditService,
    private readonly watchers: readonly RefusalWatcher[],
  ) {}

  record(
    error: AuthError,
    info: RequestInfo | undefined,
    about: { action?: string; token?: string; subject?: string; sessionId?: string } = {},
  ): void {
    if (this.recorded.has(error)) return;
    this.recorded.add(error);
    if (info?.requestId !== undefined) requestIds.set(error, info.requestId);
    const { action, token } = about;
    const { detail, actor, subject = about.subject, sessionId = about.sessionId } = error.details;
    this.audit.record(
      {
        type: EVENT_TYPES[error.code] ?? 'authentication.failed',
        outcome: 'failure',
        action,
        errorCode: error.code,
        reason: error.reason,
        detail,
        subject,
        sessionId,
        actor,
        tokenDigest: token === undefined ? undefined : tokenDigest(token),
      },
      info,
    );
    if (token === undefined || !error.code.startsWith('token_')) return;
    for (const watcher of this.watchers) watcher.refused(error, token);
  }

  /** Runs `work`, and records the refusal it may end in. */
  async recording<T>(
    action: string,
    info: RequestInfo | undefined,
    work: () => Promise<T>,
  ): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof AuthError) this.record(error, info, { action });
      throw error;
    }
  }
}
