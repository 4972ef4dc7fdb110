import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, Pool, PoolClient } from 'pg';
import { SECOND } from '../../common/clock.js';
import { parsePostgresUrl } from '../../common/config/postgres-url.js';
import type { StoreSettings } from '../../common/config/store-settings.js';
import { randomText } from '../../common/digest.js';
import { loadPeer } from '../../common/optional-peer.js';
import { withTimeout } from '../../common/timeout.js';
import { isRecord } from '../../common/values.js';
import { IdleWatch } from '../idle-watch.js';
import type { Database, Query, Row } from './database.js';

const HEARTBEAT = 5 * SECOND;
const RECONNECT_AFTER = SECOND / 2;
/** Building an index holds up writes to its table. */
const INDEX_LIMITS = { rows: 2_000_000, wait: SECOND, work: 10 * SECOND };
/** SQLSTATEs after which a statement has had no effect. */
const [READ_ONLY, CONFLICTS] = ['25006', ['40001', '40P01']];
const ignore = (): void => undefined;

/** `source` is a URL, or the app's own `pg.Pool`, which is left open at the end. */
export async function openPostgres(
  source: string | object,
  settings: StoreSettings,
): Promise<Postgres> {
  const { default: pg } = await loadPeer('pg', 'The PostgreSQL store', () => import('pg'));
  const target = typeof source === 'string' ? parsePostgresUrl(source) : undefined;
  const pool = target
    ? new pg.Pool({
        connectionString: target.connectionString,
        max: settings.poolSize,
        connectionTimeoutMillis: target.connectTimeout ?? settings.timeout,
        keepAlive: true,
        application_name: 'nest-gatehouse',
        ...(target.channelBinding && { enableChannelBinding: true }),
      }).on('error', ignore)
    : (source as Pool);
  const newClient = (): Client => new pg.Client(pool.options);
  return new Postgres(pool, target !== undefined, newClient, settings, target?.schema);
}

/** Uses no session state and no named statements, so it works through a transaction pooler. */
export class Postgres implements Database {
  readonly greatest = 'GREATEST';
  readonly jsonArray = 'json_agg';
  readonly jsonRows = 'json_array_elements($1::json)';
  readonly bytewise = 'COLLATE "C"';
  readonly now = '(extract(epoch FROM statement_timestamp()) * 1000)::bigint';
  /** A replica is as new as the last commit that it replayed, or the last message if it has replayed all. */
  readonly lag = `CASE WHEN pg_is_in_recovery() THEN COALESCE(1000 * extract(epoch FROM statement_timestamp() - GREATEST(
    pg_last_xact_replay_timestamp(),
    (SELECT last_msg_send_time FROM pg_stat_wal_receiver WHERE latest_end_lsn <= pg_last_wal_replay_lsn())
  ))::float8, 'Infinity') END`;
  readonly server = "concat(extract(epoch FROM pg_postmaster_start_time()), ' ', s.tableoid)";
  readonly skipLocked = 'FOR UPDATE SKIP LOCKED';
  readonly tableExists: string;
  readonly columnExists: string;
  readonly indexesOf: string;
  readonly migrationLock: string;
  /** An expression that wakes the other instances when its statement commits. */
  readonly notify: string;
  private readonly channel: string;
  private readonly sender = randomText(9);
  private readonly closing = new AbortController();
  private readonly calls: IdleWatch;
  private listener: Client | undefined;
  private dropping: Promise<unknown> | undefined;

  constructor(
    private readonly pool: Pool,
    private readonly owned: boolean,
    private readonly newClient: () => Client,
    private readonly settings: StoreSettings,
    readonly schema: string | undefined,
  ) {
    const schemas = schema === undefined ? 'ANY (current_schemas(false))' : `'${schema}'`;
    this.tableExists = `SELECT 1 FROM pg_catalog.pg_tables WHERE tablename = $1 AND schemaname = ${schemas}`;
    this.columnExists = `SELECT 1 FROM information_schema.columns WHERE table_name = $1 AND column_name = $2 AND table_schema::name = ${schemas}`;
    this.indexesOf = `SELECT indexname AS name FROM pg_catalog.pg_indexes WHERE tablename IN ($1, $2) AND schemaname = ${schemas}
      AND EXISTS (SELECT FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid WHERE c.relname = indexname AND i.indisvalid)`;
    this.channel = `${settings.prefix}revocations`;
    this.migrationLock = `SELECT pg_advisory_xact_lock(hashtext('${settings.prefix}migrations'))`;
    this.notify = `pg_notify('${this.channel}', '${this.sender}')`;
    this.calls = new IdleWatch(() => settings.serverless && owned && this.dropIdleConnections());
  }

  /** After a failover, the same address can lead to the new primary. */
  readonly query: Query = (sql, values) => {
    const run = (): Promise<Row[]> => this.borrow((query) => this.insist(() => query(sql, values)));
    return this.calls.during(() =>
      run().catch((error: unknown) => {
        if (codeOf(error) !== READ_ONLY) throw error;
        this.dropIdleConnections();
        return run();
      }),
    );
  };

  transaction<T>(work: (query: Query) => Promise<T>, timeout?: number): Promise<T> {
    return this.calls.during(() =>
      this.borrow(async (query) => {
        // The server ends the transaction of a frozen instance, whose lock would stop every revocation.
        await query(
          `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = ${this.settings.timeout}`,
        );
        const result = await work(query);
        await query('COMMIT');
        return result;
      }, timeout),
    );
  }

  snapshot<T>(work: (query: Query) => Promise<T>): Promise<T> {
    return this.calls.during(() =>
      this.borrow(async (query) => {
        await query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
        const result = await work(query);
        await query('COMMIT');
        return result;
      }),
    );
  }

  buildIndex(table: string, statement: string): Promise<void> {
    return this.transaction(async (query) => {
      const [size] = await query(
        'SELECT reltuples FROM pg_catalog.pg_class WHERE oid = $1::regclass',
        [table],
      );
      if (Number(size?.reltuples) > INDEX_LIMITS.rows) return;
      const { wait, work } = INDEX_LIMITS;
      await query(`SET LOCAL lock_timeout = ${wait}; SET LOCAL statement_timeout = ${work}`);
      await query(statement);
    }, INDEX_LIMITS.work + this.settings.timeout);
  }

  alter(statement: string): Promise<unknown> {
    return this.transaction((query) =>
      query(`SET LOCAL lock_timeout = ${INDEX_LIMITS.wait}; ${statement}`),
    );
  }

  listen(wake: () => void): void {
    void this.keepListening(wake);
  }

  dropIdleConnections(): void {
    if (this.closing.signal.aborted) return;
    const idle = Array.from({ length: this.pool.idleCount - this.pool.waitingCount }, () =>
      this.pool.connect().then((client) => client.on('error', ignore).release(true)),
    );
    this.dropping = Promise.allSettled([this.dropping, ...idle]).then(ignore);
  }

  async close(): Promise<void> {
    if (this.closing.signal.aborted) return;
    this.closing.abort();
    await withTimeout(
      Promise.all([this.listener?.end(), this.owned && this.pool.end()]),
      this.settings.timeout,
    ).catch(ignore);
  }

  /** Where the default isolation is stricter than READ COMMITTED, racing statements fail in place of waiting. */
  private async insist(statement: () => Promise<Row[]>): Promise<Row[]> {
    for (const deadline = performance.now() + this.settings.timeout; ;) {
      try {
        return await statement();
      } catch (error) {
        if (!CONFLICTS.includes(codeOf(error)) || performance.now() > deadline) throw error;
      }
    }
  }

  /** A connection that failed or hung is thrown away, which also rolls its transaction back. */
  private async borrow<T>(
    work: (query: Query) => Promise<T>,
    timeout = this.settings.timeout,
  ): Promise<T> {
    await this.dropping;
    const client: PoolClient = await this.pool.connect();
    client.on('error', ignore);
    try {
      const result = await work(
        async (text, values = []) =>
          (await withTimeout(client.query<Row>(text, [...values]), timeout)).rows,
      );
      client.off('error', ignore).release();
      return result;
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  /** Repeating LISTEN is the heartbeat that finds a connection which died silently. */
  private async keepListening(wake: () => void): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      const client = (this.listener = this.newClient());
      const lost = new AbortController();
      client
        .on('notification', ({ payload }) => payload === this.sender || wake())
        .on('error', () => lost.abort())
        .on('end', () => lost.abort());
      try {
        await withTimeout(client.connect(), this.settings.timeout);
        for (;;) {
          await withTimeout(client.query(`LISTEN ${this.channel}`), this.settings.timeout);
          wake();
          await sleep(HEARTBEAT, undefined, { signal: lost.signal, ref: false });
        }
      } catch {
        client.end().catch(ignore);
        await sleep(RECONNECT_AFTER, undefined, { signal, ref: false }).catch(ignore);
      }
    }
  }
}

function codeOf(error: unknown): string {
  return isRecord(error) ? String(error.code) : '';
}
