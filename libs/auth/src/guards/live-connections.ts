import type { RequestInfo } from '../common/audit/audit-event.js';
import type { AuditService } from '../common/audit/audit.service.js';
import { type AuthError, unavailable } from '../common/auth-error.js';
import { isPromise, type MaybePromise, originOf } from '../common/values.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { TokenVerifier } from '../tokens/token-verifier.js';
import type { VerifiedToken } from '../tokens/verified-token.js';

const CHECK_EVERY = 250;
/** A burst of revocations must not make every one of them walk all connections. */
const MIN_GAP = 25;

export interface LiveConnection {
  token: VerifiedToken;
  info: RequestInfo;
  close(error: AuthError): void;
  /** Another reason to close it, asked as often as the token is checked. */
  refusal?(): MaybePromise<AuthError | undefined>;
}

/** Closes sockets and streams whose token has expired or been revoked, even if they only listen. */
export class LiveConnections {
  private readonly connections = new Set<LiveConnection>();
  private timer: NodeJS.Timeout | undefined;
  private checkedAt = -Infinity;

  constructor(
    private readonly verifier: TokenVerifier,
    private readonly audit: AuditService,
    mirror: Pick<RevocationMirror, 'onChange'>,
  ) {
    mirror.onChange(() => {
      if (performance.now() - this.checkedAt >= MIN_GAP) this.check();
    });
  }

  /** Returns the function to call when the connection ends by itself. */
  watch(connection: LiveConnection): () => void {
    this.connections.add(connection);
    this.timer ??= setInterval(() => this.check(), CHECK_EVERY).unref();
    // Its reason may have come already.
    if (connection.refusal) queueMicrotask(() => this.checkOne(connection));
    return () => void this.connections.delete(connection);
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private check(): void {
    if (this.connections.size === 0) return this.stop();
    this.checkedAt = performance.now();
    for (const connection of this.connections) this.checkOne(connection);
  }

  private checkOne(connection: LiveConnection): void {
    const found = this.verifier.recheck(connection.token) ?? connection.refusal?.();
    if (!isPromise(found)) this.close(connection, found);
    else void found.catch(asOutage).then((error) => this.close(connection, error));
  }

  private close(connection: LiveConnection, error: AuthError | undefined): void {
    if (!error || !this.connections.delete(connection)) return;
    const { id: subject, sessionId } = connection.token.principal;
    const event = {
      type: 'connection.closed',
      subject,
      sessionId,
      errorCode: error.code,
      reason: error.reason,
    };
    try {
      connection.close(error);
      this.audit.record(event, connection.info);
    } catch (failure) {
      this.audit.record(
        { ...event, outcome: 'failure', detail: originOf(failure) },
        connection.info,
      );
    }
  }
}

function asOutage(error: unknown): AuthError {
  return unavailable('recheck_failed', `it could not be checked again: ${originOf(error)}`);
}
