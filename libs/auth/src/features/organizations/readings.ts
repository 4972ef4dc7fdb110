import type { Kit } from '../kit/contracts.js';
import { type MaybePromise, RecentMap, SECOND, unavailable } from '../kit/helpers.js';

const KEPT = 20_000;
/** A change is announced before it is made too, and takes less than this. */
const CHANGE_TAKES = 30 * SECOND;
const MAX_READS = 5;

export type ReadingParts = Pick<Kit, 'app' | 'requests' | 'records' | 'access' | 'signals'>;

interface Reading<Value> {
  readonly value: Value;
  readonly at: number;
  readonly usableUntil: number;
  refreshAt: number;
  /** What the signals said before it was read. */
  readonly newsAt: number;
  readonly lostAt: number;
  readonly lastNews: () => number;
  /** The version of the revocations at which the news was last compared. */
  comparedAt: number;
}

/** A cache that news empties. One that is in use is read again off the request path, before it gets too old. */
export class Readings<Value> {
  private readonly known = new RecentMap<Reading<Value>>(KEPT);
  private readonly flights = new Map<string, Promise<Reading<Value>>>();

  constructor(
    private readonly parts: ReadingParts,
    private readonly source: {
      load(id: string): Promise<Value>;
      newsOf(id: string): string;
      maxAge: number;
    },
  ) {}

  get(id: string): MaybePromise<Value> {
    const now = this.parts.app.clock.now();
    const reading = this.known.get(id);
    if (!reading || !this.isUsable(reading, now) || !this.parts.access.revocations.isCurrent(now))
      return this.read(id);
    if (now >= reading.refreshAt) {
      // For the case that it fails.
      reading.refreshAt = now + SECOND;
      this.parts.requests.background(this.load(id));
    }
    return reading.value;
  }

  private async read(id: string): Promise<Value> {
    const [{ clock }, { revocations }] = [this.parts.app, this.parts.access];
    // A removal may be among what this instance has yet to hear.
    if (!revocations.isCurrent(clock.now())) await revocations.catchUp();
    const outage = revocations.outage(clock.now());
    if (outage) throw outage;
    let reading = this.known.get(id);
    for (let reads = 0; !reading || !this.isUsable(reading, clock.now()); reads++) {
      if (reads === MAX_READS) throw unavailable('record_contended', 'a membership keeps changing');
      reading = await this.load(id);
    }
    return reading.value;
  }

  private isUsable(reading: Reading<Value>, now: number): boolean {
    const { access, signals } = this.parts;
    if (now >= reading.usableUntil || now < reading.at - CHANGE_TAKES) return false;
    if (reading.lostAt !== signals.lostAt()) return false;
    const version = access.revocations.version();
    if (reading.comparedAt !== version && reading.lastNews() !== reading.newsAt) return false;
    reading.comparedAt = version;
    return true;
  }

  private load(id: string): Promise<Reading<Value>> {
    const flight = this.flights.get(id) ?? this.fetch(id).finally(() => this.flights.delete(id));
    this.flights.set(id, flight);
    return flight;
  }

  private async fetch(id: string): Promise<Reading<Value>> {
    const { app, signals, records } = this.parts;
    const lastNews = signals.watch(this.source.newsOf(id));
    const [at, newsAt, lostAt] = [app.clock.now(), lastNews(), signals.lostAt()];
    // Soon after news, a change may be under way whose instance dies before it can say so again.
    const unsettled = Math.max(newsAt, lostAt) + CHANGE_TAKES - records.now();
    const age = Math.min(this.source.maxAge, unsettled > 0 ? 2 * CHANGE_TAKES : Infinity);
    const value = await this.source.load(id);
    const reading = {
      ...{ value, at, usableUntil: at + age, refreshAt: at + age / 2 },
      ...{ newsAt, lostAt, lastNews, comparedAt: -1 },
    };
    this.known.set(id, reading);
    return reading;
  }
}
