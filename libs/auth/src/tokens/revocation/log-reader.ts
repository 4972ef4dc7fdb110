import { setImmediate as nextTurn } from 'node:timers/promises';
import type { StoreMonitor } from '../../common/store-monitor.js';
import type { Revocation, RevocationPage, RevocationStore } from './revocation.store.js';

/** A shorter page is the last. A store need not give more than this, whatever it is asked for. */
const PAGE_SIZE = 2000;
const BULK_PAGE_SIZE = 10_000;
const OVERLAP = { least: 8, most: 64 };

export interface Reading extends Pick<RevocationPage, 'lag' | 'server'> {
  /** False if the store may lack something that it showed or acknowledged earlier. */
  intact: boolean;
  /** The log ends before the place where it once did. */
  rewound: boolean;
}

/**
 * Follows the store's log. A store that loses data loses the end of its log, so each read starts a
 * few entries back: while those are in place, so is all before them. That holds however far later
 * writes have carried the log, and asks nothing of its writers.
 */
export class LogReader {
  /** Writes of this process that no read has shown yet. */
  readonly unread = new Map<string, Revocation>();
  /** The entries between the cursors `from` and `to`. */
  private overlap = { from: 0, to: 0, entries: [] as Revocation[] };
  private idle = false;

  constructor(
    private readonly store: RevocationStore,
    private readonly monitor: StoreMonitor,
  ) {}

  /** Passes on what is new. The store may have pruned an entry that `isLive` denies. */
  async readOn(
    take: (entries: Revocation[]) => void,
    isLive: (entry: Revocation) => boolean,
  ): Promise<Reading> {
    const { from, to, entries } = this.overlap;
    const awaited = new Map(entries.map((entry) => [entry.key, entry]));
    const written = [...this.unread.values()];
    let anchored: boolean | undefined = from === 0 || undefined;
    const { page, overlap } = await this.read(from, PAGE_SIZE, (found) => {
      const news = found.filter((entry) => {
        const old = awaited.get(entry.key);
        const same = old?.expiresAt === entry.expiresAt && old.cutoff === entry.cutoff;
        // Entries that were all logged again say nothing about those before them.
        anchored ??= same;
        if (old && covers(entry, old)) awaited.delete(entry.key);
        return !same;
      });
      take(news);
    });
    const absent = [...awaited.values(), ...written.filter((e) => this.unread.get(e.key) === e)];
    const rewound = page.head < to;
    const intact = anchored === true && !rewound && !absent.some(isLive);
    if (intact) {
      this.idle = overlap.to === to;
      this.overlap = overlap;
      this.forget(written);
    }
    return { intact, rewound, lag: page.lag, server: page.server };
  }

  /** Passes on the whole log. What is left in `unread` was written meanwhile. */
  async readAll(take: (entries: Revocation[]) => void): Promise<Pick<Reading, 'lag' | 'server'>> {
    const written = [...this.unread.values()];
    const { page, overlap } = await this.read(0, BULK_PAGE_SIZE, take);
    this.overlap = overlap;
    this.idle = true;
    this.forget(written);
    return page;
  }

  /** Shortens a long overlap. That takes a read, since only the store can name a cursor. */
  async trim(): Promise<void> {
    const { from, to, entries } = this.overlap;
    if (entries.length <= (this.idle ? OVERLAP.least : OVERLAP.most)) return;
    const page = await this.page(from, entries.length - OVERLAP.least);
    if (page.cursor >= to) return;
    const passed = new Map(page.entries.map((entry) => [entry.key, entry]));
    const left = entries.filter((entry) => !covers(passed.get(entry.key), entry));
    this.overlap = { from: page.cursor, to, entries: left };
  }

  async page(cursor: number, limit: number): Promise<RevocationPage> {
    const askedAt = Date.now();
    const page = await this.monitor.call(() => this.store.readRevocations(cursor, limit));
    if (page.storeTime !== undefined) this.monitor.observeTime(page.storeTime, askedAt);
    return page;
  }

  private async read(
    start: number,
    limit: number,
    take: (entries: Revocation[]) => void,
  ): Promise<{ page: RevocationPage; overlap: LogReader['overlap'] }> {
    let overlap = { from: start, to: start, entries: [] as Revocation[] };
    let page = await this.page(start, limit);
    for (;;) {
      const { cursor, head, server } = page;
      // The store works on the next page while this one is parsed and taken in.
      const more =
        (limit === BULK_PAGE_SIZE && overlap.to < cursor && cursor < head) ||
        page.entries.length >= PAGE_SIZE;
      const next = more ? this.page(cursor, limit) : undefined;
      if (next) await Promise.race([next, nextTurn()]);
      const { entries } = page;
      overlap =
        entries.length >= OVERLAP.least
          ? { from: overlap.to, to: cursor, entries }
          : { from: overlap.from, to: cursor, entries: overlap.entries.concat(entries) };
      if (this.unread.size > 0)
        this.forget(entries.flatMap((entry) => this.confirmedBy(entry) ?? []));
      take(entries);
      if (!next) return { page, overlap };
      [page] = await Promise.all([next, nextTurn()]);
      if (page.server !== server) throw new Error('another server took over during the read');
    }
  }

  private confirmedBy(entry: Revocation): Revocation | undefined {
    const written = this.unread.get(entry.key);
    return written && covers(entry, written) ? written : undefined;
  }

  private forget(written: Revocation[]): void {
    for (const entry of written)
      if (this.unread.get(entry.key) === entry) this.unread.delete(entry.key);
  }
}

/** A cut-off's expiry is left out, since `JWT_MAX_AGE` can bring it forward. */
function covers(entry: Revocation | undefined, old: Revocation): boolean {
  if (!entry) return false;
  return old.cutoff > 0
    ? entry.cutoff >= Math.floor(old.cutoff)
    : entry.expiresAt >= Math.floor(old.expiresAt);
}
