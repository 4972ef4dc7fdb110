import type { AuditSink } from '../../common/audit/audit-event.js';
import { AuditService } from '../../common/audit/audit.service.js';
import { PendingWork } from '../../common/audit/pending-work.js';
import { JsonLinesSink, LoggerSink } from '../../common/audit/sinks.js';
import { STDOUT, StdoutSink } from '../../common/audit/stdout-sink.js';
import { Records } from '../../common/records/records.js';
import { StoreMonitor } from '../../common/store-monitor.js';
import { Throttle } from '../../common/throttling/throttle.js';
import { Warnings } from '../../common/warnings.js';
import { EventCounts } from '../../monitoring/event-counts.js';
import { storeTimer } from '../../monitoring/metrics.js';
import type { AuthStore } from '../../stores/auth.store.js';
import type { Configuration } from '../configuration.js';

/** What every other part stands on: the configuration, the store and the audit trail. */
export interface BaseParts extends Configuration {
  readonly store: AuthStore;
  readonly monitor: StoreMonitor;
  readonly audit: AuditService;
  /** They stay at zero without a `meter`. */
  readonly eventCounts: EventCounts;
  readonly throttle: Throttle;
  readonly records: Records;
  readonly warnings: Warnings;
}

/** `AUTH_AUDIT_FILE` takes away no sink that the app has listed. */
function sinksOf({ options, settings: { auditFile } }: Configuration): AuditSink[] {
  const listed = options.audit?.sinks;
  if (auditFile === STDOUT) return [...(listed ?? []), new StdoutSink()];
  const files = auditFile === undefined ? [] : [new JsonLinesSink(auditFile)];
  return [...(listed ?? [new LoggerSink()]), ...files];
}

export function baseParts(configuration: Configuration, store: AuthStore): BaseParts {
  const { options, settings, throttleRules, clock } = configuration;
  const { meter, waitUntil } = options;
  const monitor = new StoreMonitor(clock, settings.store.timeout, meter && storeTimer(meter));
  const [pending, eventCounts] = [new PendingWork(waitUntil), new EventCounts()];
  return {
    ...configuration,
    store,
    monitor,
    audit: new AuditService(sinksOf(configuration), clock, pending, meter && eventCounts),
    eventCounts,
    throttle: new Throttle(store, monitor, throttleRules),
    records: new Records(store.records, monitor, settings.dataKeys),
    warnings: new Warnings(),
  };
}
