import type { SettingsReader } from '../common/config/settings-reader.js';
import { isRecord } from '../common/values.js';

export type Labels = Record<string, string>;
export type Observer = (result: { observe(value: number, labels?: Labels): void }) => void;

interface Described {
  description?: string;
  unit?: string;
}

export interface Observable {
  addCallback(callback: Observer): void;
  removeCallback(callback: Observer): void;
}

/** What the module uses of OpenTelemetry's `Meter`, so that it needs no package for it. */
export interface Meter {
  createObservableCounter(name: string, options?: Described): Observable;
  createObservableGauge(name: string, options?: Described): Observable;
  createHistogram(
    name: string,
    options?: Described & { advice?: { explicitBucketBoundaries?: number[] } },
  ): { record(value: number, labels?: Labels): void };
}

const METHODS = ['createObservableCounter', 'createObservableGauge', 'createHistogram'];

export function checkMeter(meter: unknown, reader: SettingsReader): void {
  if (meter === undefined) return;
  if (!isRecord(meter) || METHODS.some((name) => typeof meter[name] !== 'function'))
    reader.problem('meter', "must be an OpenTelemetry Meter, as from getMeter('nest-gatehouse').");
}
