import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoreSettings } from '../../common/config/store-settings.js';
import { loadPeer } from '../../common/optional-peer.js';
import { messageOf } from '../../common/values.js';
import type { Database, Query, Row, SqlValue } from './database.js';

interface Statement {
  all(values: readonly SqlValue[]): unknown[];
}

interface Connection {
  readonly inTransaction: boolean;
  prepare(sql: string): Statement;
  exec(sql: string): unknown;
  close(): unknown;
}

const WRITE_LOCK = 'BEGIN IMMEDIATE';
/** BEGIN alone takes no lock; the first read does. */
const READ_LOCK = 'BEGIN; PRAGMA schema_version';

export async function openSqlite(
  path: string,
  { timeout, migrate }: Pick<StoreSettings, 'timeout' | 'migrate'>,
): Promise<Database> {
  if (/\?\w+=/.test(path) && !existsSync(path))
    throw new Error('all that follows "sqlite:" is the name of the file. It takes no parameters.');
  if (!migrate && !existsSync(path))
    throw new Error(
      `there is no file ${resolve(path)}. A relative AUTH_STORE_URL starts at the current folder. To make a new store, run: npx nest-gatehouse migrate`,
    );
  const driver = await loadPeer('libsql', 'The SQLite store', () => import('libsql'));
  if (path !== ':memory:') createPrivately(path);
  const database = new Sqlite(new driver.default(path), timeout);
  try {
    await database.configure('journal_mode = WAL');
    // An acknowledged revocation has to survive a power cut too.
    await database.configure('synchronous = FULL');
    return database;
  } catch (error) {
    await database.close();
    throw error;
  }
}

/** The file holds password hashes. It is opened only if new: closing it would drop this process's locks. */
function createPrivately(path: string): void {
  mkdirSync(dirname(path), { recursive: true });
  try {
    closeSync(openSync(path, 'wx', 0o600));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}

/** One synchronous connection. Another process's lock is waited out without blocking the event loop. */
class Sqlite implements Database {
  readonly greatest = 'MAX';
  readonly jsonArray = 'json_group_array';
  readonly jsonRows = 'json_each($1)';
  readonly bytewise = '';
  readonly now = 'NULL';
  readonly lag = 'NULL';
  readonly server = 'NULL';
  readonly skipLocked = '';
  readonly tableExists = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = $1";
  readonly columnExists = 'SELECT 1 FROM pragma_table_info($1) WHERE name = $2';
  readonly indexesOf =
    "SELECT name FROM sqlite_master WHERE type = 'index' AND tbl_name IN ($1, $2)";
  private readonly statements = new Map<string, Statement>();
  private turn: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(
    private readonly connection: Connection,
    private readonly timeout: number,
  ) {}

  readonly query: Query = (sql, values) =>
    this.locked(sql.startsWith('SELECT') ? READ_LOCK : WRITE_LOCK, (run) => run(sql, values));

  transaction<T>(work: (query: Query) => Promise<T>): Promise<T> {
    return this.locked(WRITE_LOCK, work);
  }

  async snapshot<T>(work: (query: Query) => Promise<T>): Promise<T> {
    // A failure of `work` must not be taken for a busy database, and tried again.
    const [result] = await this.locked(READ_LOCK, (query) => Promise.allSettled([work(query)]));
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  }

  checkpoint(): Promise<void> {
    return this.configure('wal_checkpoint(TRUNCATE)');
  }

  async buildIndex(_table: string, statement: string): Promise<void> {
    await this.query(statement);
  }

  alter(statement: string): Promise<unknown> {
    return this.transaction((query) => query(statement));
  }

  async configure(pragma: string): Promise<void> {
    await this.alone(() => Promise.resolve(this.connection.exec(`PRAGMA ${pragma}`)));
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    await this.turn;
    this.statements.clear();
    this.connection.close();
  }

  private readonly run: Query = (sql, values = []) =>
    new Promise((resolve) => {
      const statement =
        this.statements.get(sql) ?? this.connection.prepare(sql.replace(/\$(\d+)/g, '?$1'));
      // A statement that failed is not used again.
      this.statements.delete(sql);
      const rows = statement.all(values) as Row[];
      this.statements.set(sql, statement);
      resolve(rows);
    });

  /**
   * The lock is taken by `exec`, so that no prepared statement ever meets a busy database. libsql
   * cannot reset one that did, and until it is collected it holds the connection on an old snapshot.
   */
  private locked<T>(lock: string, work: (query: Query) => Promise<T>): Promise<T> {
    return this.alone(async () => {
      try {
        this.connection.exec(lock);
        const result = await work(this.run);
        this.connection.exec('COMMIT');
        return result;
      } catch (error) {
        if (this.connection.inTransaction) this.connection.exec('ROLLBACK');
        throw error;
      }
    });
  }

  /** Keeps other callers' statements out of a transaction. */
  private async alone<T>(work: () => Promise<T>): Promise<T> {
    const deadline = performance.now() + this.timeout;
    for (;;) {
      if (this.closed) throw new Error('the database is closed');
      const result = this.turn.then(work);
      this.turn = result.catch(() => undefined);
      try {
        return await result;
      } catch (error) {
        if (!/locked|busy/i.test(messageOf(error)) || performance.now() > deadline) throw error;
        await sleep(1 + Math.random() * 4);
      }
    }
  }
}
