import { type AuthError, unavailable } from '../../common/auth-error.js';
import { SECOND } from '../../common/clock.js';
import { type Attempt, Freshness } from './freshness.js';
import type { RevocationTable } from './revocation-table.js';
import { type ExpectedMark, RevocationView, type ViewParts } from './revocation-view.js';
import {
  EVERYONE,
  restoredKey,
  type Revocation,
  type RevokeCommand,
  sessionKey,
  userKey,
} from './revocation.store.js';

/** After a failover, a new connection may lead to the primary. */
const LEAVE_REPLICA_EVERY = 5 * SECOND;

/**
 * This process's copy of the store's revocation log, so that verifying takes no round trip.
 * A push carries no data and only brings the next read forward, so losing one loses nothing.
 */
export class RevocationMirror {
  readonly table: RevocationTable;
  private readonly listeners: (() => void)[] = [];
  private readonly view: RevocationView;
  private readonly freshness: Freshness;
  private failing = false;
  private running: { attempt: Attempt; done: Promise<void> } | undefined;
  private queued: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  private following = false;
  private leftReplicaAt = -Infinity;

  constructor(private readonly parts: ViewParts) {
    this.view = new RevocationView(parts, () => this.listeners.forEach((listener) => listener()));
    this.table = this.view.table;
    this.freshness = new Freshness(parts.settings.store, parts.clock, () =>
      parts.store.reconnect?.(),
    );
  }

  /** When the store was last found to have lost data, or another server to have taken its place. */
  get lostAt(): number {
    return this.view.marks.lostAt;
  }

  /** Rises whenever this instance finds that. */
  get losses(): number {
    return this.view.marks.losses;
  }

  /** False in a command, and once the app has stopped. */
  get isFollowing(): boolean {
    return this.following;
  }

  get isExpecting(): boolean {
    return this.view.expected.length > 0;
  }

  /** The next read holds the mark's account if a loss came in between, and writes the mark if that failed. */
  expect(expected: ExpectedMark): void {
    this.view.expected.push(expected);
    this.parts.audit.pending.add(this.sync());
  }

  /** How many milliseconds the table may be behind the store. */
  get age(): number {
    return this.freshness.age;
  }

  /** `listener` runs after entries have been added. */
  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  /** Loads the whole log, or throws. */
  async start(): Promise<void> {
    const { store, monitor, settings } = this.parts;
    const loading = this.view.load();
    if (!settings.store.serverless)
      this.timer = setInterval(() => this.poll(), this.freshness.period).unref();
    const attempt = this.freshness.tick();
    this.finish(attempt, await loading);
    this.following = true;
    if (settings.store.serverless) return;
    monitor.onCall(() => this.freshness.notice());
    if (settings.store.push) store.watchRevocations?.(() => void this.sync());
  }

  /** In place of `start`, for one look at the store: loads the entries of these keys alone. */
  async loadOnly(keys: string[]): Promise<void> {
    const { store, monitor } = this.parts;
    const find = store.findRevocations?.bind(store);
    if (find) this.apply(await monitor.call(() => find(keys)));
    else
      await this.view.reader.readAll((entries) =>
        this.apply(entries.filter(({ key }) => keys.includes(key))),
      );
    this.finish(this.freshness.tick(), await this.probe());
  }

  /** Learns the store's time, and resolves to the server's lag if it is a replica. Loads nothing. */
  async probe(): Promise<number | undefined> {
    return (await this.view.reader.page(0, 1)).lag;
  }

  stop(): void {
    this.following = false;
    clearInterval(this.timer);
    this.view.stop();
  }

  isFresh(now: number): boolean {
    return this.freshness.isFresh(now);
  }

  /** If not, call `catchUp` before trusting the table. */
  isCurrent(now: number): boolean {
    return this.freshness.isCurrent(now) && !this.view.droppedTooSoon(now);
  }

  /** Stale, and not merely because the process slept or the clock jumped. */
  outage(now: number): AuthError | undefined {
    if (this.isFresh(now) || (this.following && !this.failing)) return undefined;
    return unavailable(
      'revocations_stale',
      'revocations have not been read from the store, or only from a replica that is behind, for longer than AUTH_STORE_MAX_STALENESS',
    );
  }

  /** Reads the store, unless it is known to be down: a request does not wait for that. Ask `outage` next. */
  async catchUp(): Promise<void> {
    const { freshness, running } = this;
    freshness.notice();
    const reinstated = this.mendClock();
    if (!reinstated && freshness.isBehind && running && freshness.followsLastPause(running.attempt))
      await running.done;
    else if (freshness.isBehind || !this.failing) await this.sync();
  }

  apply(entries: readonly Revocation[]): void {
    this.view.apply(entries);
  }

  /** Writes to the store, and then to this copy. */
  async write(command: RevokeCommand): Promise<void> {
    const { store, monitor } = this.parts;
    this.view.acknowledge(await monitor.call(() => store.revoke(command)));
  }

  /** When the user's tokens were last revoked, alone or with everyone's; else 0. */
  revokedAt(userId: string): number {
    return Math.max(this.table.cutoffOf(userKey(userId)) ?? 0, this.table.cutoffOf(EVERYONE) ?? 0);
  }

  /** Whether this process knows that the session was ended, whatever the store now says. */
  hasEnded({
    id,
    userId,
    createdAt,
    refreshedAt,
  }: {
    id: string;
    userId: string;
    createdAt: number;
    refreshedAt: number;
  }): boolean {
    const { table, expired } = this.view;
    if (table.has(sessionKey(id)) || expired.has(sessionKey(id))) return true;
    if (createdAt <= (table.cutoffOf(EVERYONE) ?? -1)) return true;
    return (
      refreshedAt < table.latestCutoff &&
      refreshedAt < (table.cutoffOf(restoredKey(userKey(userId))) ?? 0)
    );
  }

  /** For a loss that the log does not show. */
  reportLoss(): void {
    this.view.reportLoss();
  }

  /** Resolves after a read that began after this call. One runs at a time. Never rejects. */
  sync(): Promise<void> {
    if (!this.following) return Promise.resolve();
    if (this.running) {
      return (this.queued ??= this.running.done.then(() => {
        this.queued = undefined;
        return this.running?.done ?? this.sync();
      }));
    }
    const attempt = this.freshness.tick();
    const done = this.read(attempt).finally(() => (this.running = undefined));
    this.running = { attempt, done };
    return done;
  }

  /** `sync`, for a caller that must not go on by an old copy. */
  async confirm(): Promise<void> {
    await this.sync();
    if (this.following && this.failing)
      throw unavailable('store_unavailable', "the store's log could not be read from its primary");
  }

  private poll(): void {
    this.freshness.tick();
    void this.sync();
    this.view.sweep();
  }

  private async read(attempt: Attempt): Promise<void> {
    const { store, settings } = this.parts;
    const { serverless } = settings.store;
    // A connection can die unheard while the process stands still.
    const mayRetry = this.freshness.isBehind && !(serverless && this.failing);
    this.mendClock();
    if (serverless) this.view.sweep();
    try {
      const lag = await this.view.update().catch((error: unknown) => {
        if (!mayRetry || !this.following) throw error;
        store.reconnect?.();
        return this.view.update();
      });
      this.finish(attempt, lag);
    } catch {
      this.failing = true;
      this.freshness.failed(attempt);
    }
  }

  private finish(attempt: Attempt, lag: number | undefined): void {
    this.freshness.succeeded(attempt, lag);
    // Reading a replica again would not make it any fresher.
    this.failing = lag !== undefined;
    if (!this.failing || attempt.steady - this.leftReplicaAt < LEAVE_REPLICA_EVERY) return;
    this.leftReplicaAt = attempt.steady;
    this.parts.store.reconnect?.();
  }

  private mendClock(): boolean {
    const now = this.parts.clock.now();
    if (!this.view.droppedTooSoon(now)) return false;
    this.view.reinstate(now);
    return true;
  }
}
