import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Clock } from '../../common/clock.js';
import { MAX_CLOCK_TOLERANCE, type Settings } from '../../common/config/settings.js';
import { ExpiredRevocations } from './expired-revocations.js';
import { holdsFor, isWriteMark } from './holds.js';
import { isMark, LogMarks } from './log-marks.js';
import { LogReader, type Reading } from './log-reader.js';
import { RevocationTable } from './revocation-table.js';
import { isUserKey, restoredKey, type Revocation, sessionIdIn } from './revocation.store.js';
import { outlastingFact } from './signal-keys.js';
import { outlastingRecord } from './user-keys.js';
import { WriteBack, type WriteBackParts } from './write-back.js';

/** The mark of a security write of this process, until a read has shown that no loss came in between. */
export interface ExpectedMark {
  mark: Revocation;
  /** The count of losses from before the write. */
  losses: number;
  isWritten: boolean;
}

export interface ViewParts extends WriteBackParts {
  settings: Pick<Settings, 'tokens' | 'sessions' | 'store'>;
  clock: Clock;
}

/** What this process knows to be revoked. It learns from the store, and mends a store that knows less. */
export class RevocationView {
  readonly table = new RevocationTable();
  readonly expired: ExpiredRevocations;
  readonly marks: LogMarks;
  readonly reader: LogReader;
  readonly expected: ExpectedMark[] = [];
  private readonly writeBack: WriteBack;
  private server: string | undefined;
  /** Why the next read of a server that can be written must compare everything. */
  private doubt: 'gap' | 'rewound' | undefined;

  constructor(
    private readonly parts: ViewParts,
    private readonly onChange: () => void,
  ) {
    this.expired = new ExpiredRevocations(parts.clock.now());
    this.marks = new LogMarks(parts.settings);
    this.reader = new LogReader(parts.store, parts.monitor);
    this.writeBack = new WriteBack(parts, this.marks, this.reader);
  }

  /** Resolves to the server's lag, if it is a replica. */
  async load(): Promise<number | undefined> {
    const { lag, server } = await this.reader.readAll((entries) => this.apply(entries));
    this.server = server;
    this.marks.told = false;
    this.marks.logIsWhole();
    await this.reader.trim();
    return lag;
  }

  /** Resolves to the server's lag, if it is a replica. */
  async update(): Promise<number | undefined> {
    const { reader, marks, writeBack, parts } = this;
    const due = this.expected.length;
    const reading = await reader.readOn(
      (entries) => this.apply(entries),
      (entry) => this.expiryOf(entry) > parts.clock.now(),
    );
    if (reading.server !== this.server) marks.found(parts.monitor.now());
    this.server = reading.server;
    if (!reading.intact) this.doubt = reading.rewound ? 'rewound' : (this.doubt ?? 'gap');
    const asked = this.doubt !== undefined || (marks.told && !writeBack.isBusy);
    const { lag } =
      !reading.intact || (asked && reading.lag === undefined) ? await this.compare() : reading;
    if (this.doubt === undefined && !marks.told) marks.logIsWhole();
    if (lag === undefined) {
      this.settle(this.expected.splice(0, due));
      writeBack.resume();
    }
    await reader.trim();
    return lag;
  }

  apply(entries: readonly Revocation[]): void {
    const horizon = this.parts.clock.now() - MAX_CLOCK_TOLERANCE;
    const now = this.parts.monitor.now();
    for (const entry of entries) {
      if (isMark(entry.key)) {
        this.marks.heard(entry);
        this.writeBack.heard(entry);
        continue;
      }
      if (entry.cutoff === 0 && sessionIdIn(entry.key)) this.marks.sessionEnded(now);
      const expiresAt = this.expiryOf(entry);
      const bounded = expiresAt === entry.expiresAt ? entry : { ...entry, expiresAt };
      if (expiresAt >= horizon) this.table.add(bounded);
      else this.expired.add(bounded, now);
    }
    if (entries.length > 0) this.onChange();
  }

  /** Takes in a write of this process, which the store's log must then show. */
  acknowledge(entries: readonly Revocation[]): void {
    for (const entry of entries)
      if (!this.table.covers(entry)) this.reader.unread.set(entry.key, entry);
    this.apply(entries);
  }

  /** For a loss that the log does not show. */
  reportLoss(): void {
    this.marks.found(this.parts.monitor.now());
    this.writeBack.report(0);
    this.writeBack.plan([], []);
    this.writeBack.resume();
  }

  sweep(): void {
    const now = this.parts.monitor.now();
    this.table.sweep(this.parts.clock.now() - MAX_CLOCK_TOLERANCE, (entry) =>
      this.expired.add(entry, now),
    );
  }

  /** Whether the clock has gone back so far that a token may need an entry that was dropped. */
  droppedTooSoon(now: number): boolean {
    return now < this.expired.latest + this.parts.settings.tokens.clockTolerance;
  }

  /** The store may have been pruned by the same wrong clock, and may hold more than was kept here. */
  reinstate(now: number): void {
    this.apply(this.expired.takeFrom(now - MAX_CLOCK_TOLERANCE));
    this.doubt ??= 'gap';
  }

  stop(): void {
    this.writeBack.stop();
  }

  /** A cut-off affects no token older than `JWT_MAX_AGE`, even if it was written without that setting. */
  private expiryOf({ key, expiresAt, cutoff }: Revocation): number {
    const maxAge = cutoff > 0 ? this.parts.settings.tokens.maxAge : undefined;
    return maxAge !== undefined && isUserKey(key)
      ? Math.min(expiresAt, cutoff + maxAge)
      : expiresAt;
  }

  private async compare(): Promise<Pick<Reading, 'lag'>> {
    const { marks, writeBack, parts } = this;
    const [stored, heard] = [new RevocationTable(), marks.list()];
    const reading = await this.reader.readAll((entries) => {
      for (const entry of entries) stored.add(entry);
      this.apply(entries.filter((entry) => !this.table.covers(entry)));
    });
    // A replica that is behind has lost nothing yet.
    if (reading.lag !== undefined) return reading;
    const missing = await this.missingFrom(stored);
    const gone = heard.filter((mark) => !stored.covers(mark));
    const ended = this.expired.sessionsSince(
      marks.wholeUntil(heard.filter((mark) => stored.covers(mark))) - MAX_CLOCK_TOLERANCE,
    );
    const now = parts.clock.now();
    const lost =
      missing.concat(gone).some(({ expiresAt }) => expiresAt > now) ||
      (this.doubt === 'rewound' && gone.length === heard.length && ended.length > 0);
    const holds = this.hold(missing.filter(isWriteMark), stored);
    if (lost) marks.found(parts.monitor.now());
    if (lost) writeBack.report(missing.length, holds.length);
    if (lost || (marks.told && ended.length > 0))
      writeBack.plan(
        holds
          .flat()
          .concat(missing.map(outlastingRecord).map(outlastingFact), this.unheardEndings(missing)),
        ended,
      );
    marks.forget(gone);
    [marks.told, this.doubt] = [false, undefined];
    return reading;
  }

  /** A write can go to one server and its mark to the next, where nothing then seems to be missing. */
  private settle(due: ExpectedMark[]): void {
    const { marks, writeBack } = this;
    const holds = this.hold(
      due.filter(({ losses }) => losses !== marks.losses).map(({ mark }) => mark),
    );
    const owed = due.filter(({ isWritten }) => !isWritten).map(({ mark }) => mark);
    if (holds.length > 0) writeBack.report(0, holds.length);
    if (holds.length + owed.length > 0) writeBack.plan(holds.flat().concat(owed), []);
  }

  /** Gives the entries of each account that is now held. */
  private hold(lost: Revocation[], stored = this.table): Revocation[][] {
    const { clock, settings } = this.parts;
    const live = lost.filter(({ expiresAt }) => expiresAt > clock.now());
    const holds = holdsFor(
      live,
      { table: this.table, stored },
      clock.now(),
      settings.sessions.idleLifetime,
    );
    this.apply(holds.flat());
    return holds;
  }

  private async missingFrom(stored: RevocationTable): Promise<Revocation[]> {
    const missing: Revocation[] = [];
    let visited = 0;
    for (const part of this.table.parts()) {
      for (const entry of part)
        if (!stored.covers(entry) && !this.reader.unread.has(entry.key)) missing.push(entry);
      if ((visited += part.length) < 2000) continue;
      visited = 0;
      await nextTurn();
    }
    return missing;
  }

  /** This process cannot name the sessions that an older cut-off ended, so it names their user. */
  private unheardEndings(missing: Revocation[]): Revocation[] {
    const { idleLifetime } = this.parts.settings.sessions;
    const oldest = this.parts.clock.now() - idleLifetime;
    const entries = missing
      .filter(({ key, cutoff }) => isUserKey(key) && cutoff > oldest)
      .filter(({ cutoff }) => cutoff < this.expired.completeSince)
      .map(({ key, cutoff }) => ({
        key: restoredKey(key),
        expiresAt: cutoff + idleLifetime,
        cutoff,
      }));
    this.apply(entries);
    return entries;
  }
}
