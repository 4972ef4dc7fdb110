import type { Meter } from '../monitoring/meter.js';
import type { StoreOption } from '../stores/open-store.js';

/** The options that say where the module keeps its data and how its process is run. */
export interface HostingOptions {
  /** Takes the place of `AUTH_STORE_URL`. */
  store?: StoreOption;
  /**
   * For platforms that freeze a process once it has answered. It is called when work begins that
   * outlasts the answer: mail, audit events, alerts. `work` resolves once all of it is done, and
   * never rejects.
   */
  waitUntil?: (work: Promise<void>) => unknown;
  /** The app's OpenTelemetry `Meter`. Without one, nothing is counted. */
  meter?: Meter;
}
