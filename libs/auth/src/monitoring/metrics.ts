import { Logger } from '@nestjs/common';
import type { AuditService } from '../common/audit/audit.service.js';
import { SECOND } from '../common/clock.js';
import type { CallTimer } from '../common/store-monitor.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { TokenVerifier } from '../tokens/token-verifier.js';
import type { EventCounts } from './event-counts.js';
import type { Labels, Meter, Observable, Observer } from './meter.js';

export interface MetricParts {
  audit: AuditService;
  eventCounts: EventCounts;
  mirror: RevocationMirror;
  verifier: TokenVerifier;
}

type Reading = () => [value: number, labels?: Labels][];

const STORE_SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5];
const [SUCCESS, FAILURE] = [{ outcome: 'success' }, { outcome: 'failure' }];

const by =
  (label: string, counts: Map<string, number>): Reading =>
  () =>
    [...counts].map(([value, count]) => [count, { [label]: value }]);

/** A guarded request only adds to plain numbers, which the meter reads when it collects. Returns what stops it. */
export function reportMetrics(meter: Meter, parts: MetricParts): () => void {
  const { audit, eventCounts: events, mirror } = parts;
  if (meter.constructor.name === 'NoopMeter')
    new Logger('AuthMetrics').warn(
      'The "meter" records nothing. Start the OpenTelemetry SDK before calling getMeter.',
    );
  const stops: (() => void)[] = [];
  const observe = (instrument: Observable, read: Reading): void => {
    const observer: Observer = (result) => read().forEach((point) => result.observe(...point));
    instrument.addCallback(observer);
    stops.push(() => instrument.removeCallback(observer));
  };
  const counter = (name: string, description: string, read: Reading): void =>
    observe(meter.createObservableCounter(`gatehouse.${name}`, { description }), read);
  const gauge = (name: string, description: string, unit: string, read: Reading): void =>
    observe(meter.createObservableGauge(`gatehouse.${name}`, { description, unit }), read);

  const { counts } = parts.verifier;
  counter('accepted', 'Calls whose credential was accepted', () => [[counts.accepted]]);
  counter('cache.lookups', 'Tokens looked up in the cache', () => [
    [counts.hits, { result: 'hit' }],
    [counts.misses, { result: 'miss' }],
  ]);

  counter('refusals', 'Refusals by cause', () =>
    [...events.refusals.values()].map(({ count, labels }) => [count, labels]),
  );
  counter('logins', 'Attempts to sign in', by('outcome', events.logins));
  counter('refreshes', 'Attempts to refresh', by('outcome', events.refreshes));
  counter('events', 'Audit events of note', by('type', events.notable));
  counter('audit.dropped', 'Events that an audit sink lost', () => [[audit.dropped]]);

  gauge('revocations.size', 'Revocations held in this process', '', () => [[mirror.table.size]]);
  gauge('revocations.age', 'How far behind the store they may be', 's', () =>
    Number.isFinite(mirror.age) ? [[mirror.age / SECOND]] : [],
  );

  return () => stops.forEach((stop) => stop());
}

export function storeTimer(meter: Meter): CallTimer {
  const duration = meter.createHistogram('gatehouse.store.duration', {
    description: 'Calls to the store',
    unit: 's',
    advice: { explicitBucketBoundaries: STORE_SECONDS },
  });
  return (ms, succeeded) => duration.record(ms / SECOND, succeeded ? SUCCESS : FAILURE);
}
