/** Where every 1.x copy of @opentelemetry/api keeps the app's context, so that none has to be loaded. */
const API = Symbol.for('opentelemetry.js.api.1');
const SPAN = Symbol.for('OpenTelemetry Context Key SPAN');

interface Span {
  spanContext(): { traceId: string };
}

interface Registered {
  [API]?: { context?: { active(): { getValue(key: symbol): Span | undefined } } };
}

const isTraceId = (id: string | undefined): id is string =>
  id !== undefined && /^(?!0+$)[\da-f]{32}$/.test(id);

export function activeTraceId(): string | undefined {
  const span = (globalThis as Registered)[API]?.context?.active().getValue(SPAN);
  const id = span?.spanContext().traceId;
  return isTraceId(id) ? id : undefined;
}

/** W3C Trace Context 3.2. */
export function traceIdIn(traceparent: unknown): string | undefined {
  if (typeof traceparent !== 'string') return undefined;
  const id = /^(?!ff)[\da-f]{2}-(\w{32})-(?!0{16})[\da-f]{16}-[\da-f]{2}(-|$)/.exec(
    traceparent,
  )?.[1];
  return isTraceId(id) ? id : undefined;
}
