/** Where a call came from. `requestInfo(request)` makes one from an HTTP request. */
export interface RequestInfo {
  requestId?: string;
  /** Of the active OpenTelemetry span, or else from the `traceparent` header. */
  traceId?: string;
  ip?: string;
  method?: string;
  /** Without the query string. */
  path?: string;
  userAgent?: string;
  /** The administrator who acts in the subject's name. */
  actor?: string;
  /** The administrator whose act this is. */
  operator?: string;
  /** The API key that made the call. */
  keyId?: string;
  /** The OAuth client that made the call. */
  clientId?: string;
}

/** Flat JSON. It never holds a token, a secret or a password. */
export interface AuditEvent extends RequestInfo {
  type: string;
  /** ISO 8601, UTC. */
  time: string;
  outcome: 'success' | 'failure';
  subject?: string;
  sessionId?: string;
  /** The cause as a short name, such as `bad_signature`. */
  reason?: string;
  /** The cause as a sentence. */
  detail?: string;
  /** The start of the token's SHA-256 in hex: enough to tell tokens apart, useless as one. */
  tokenDigest?: string;
  [field: string]: string | number | boolean | undefined;
}

export interface AuditSink {
  /** Gets events in order, one batch at a time, off the request path. */
  write(events: AuditEvent[]): unknown;
}

export interface AuditOptions {
  /** Default: JSON through Nest's Logger. */
  sinks?: AuditSink[];
  /** Which handlers get a `request.handled` event besides `@Audited()` ones. Default `'writes'`. */
  requests?: 'writes' | 'all' | 'marked';
}
