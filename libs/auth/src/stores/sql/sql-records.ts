import type {
  RecordChange,
  RecordPage,
  RecordStore,
  StoredRecord,
} from '../../common/records/record.store.js';
import { checkRecordsVersion, PRUNE_BATCH } from '../auth.store.js';
import { type Database, type Query, type Row, type SqlValue, tablePrefix } from './database.js';
import { isText } from './rows.js';

/** Entry N takes the records' tables from version N to N + 1. A released entry is never edited. */
const MIGRATIONS: ((ofTables: string, ofIndexes: string) => string[])[] = [
  (p, i) => [
    `CREATE TABLE ${p}records_state (id INTEGER PRIMARY KEY, schema_version INTEGER NOT NULL)`,
    `INSERT INTO ${p}records_state (id, schema_version) VALUES (1, 0)`,
    `CREATE TABLE ${p}records (kind TEXT NOT NULL, id TEXT NOT NULL, owner TEXT NOT NULL, version TEXT NOT NULL,
       expires_at BIGINT NOT NULL, record TEXT NOT NULL, PRIMARY KEY (kind, id))`,
    `CREATE INDEX ${i}records_owner ON ${p}records (owner) WHERE owner <> ''`,
    `CREATE INDEX ${i}records_expiry ON ${p}records (expires_at)`,
  ],
];

export const RECORD_COLUMNS = ['kind', 'id', 'version', 'expires_at', 'record', 'owner'];

export class SqlRecords implements RecordStore {
  private readonly prefix: string;
  private readonly table: string;

  constructor(
    private readonly db: Database,
    private readonly name: string,
  ) {
    this.prefix = tablePrefix(db, name);
    this.table = `${this.prefix}records`;
  }

  async prepare(create: boolean): Promise<boolean> {
    const { db, prefix } = this;
    if ((await this.version(db.query)) === MIGRATIONS.length) return true;
    if (!create) return false;
    await db.transaction(async (query) => {
      if (db.migrationLock) await query(db.migrationLock);
      for (const migration of MIGRATIONS.slice(await this.version(query)))
        for (const statement of migration(prefix, this.name)) await query(statement);
      await query(`UPDATE ${prefix}records_state SET schema_version = $1`, [MIGRATIONS.length]);
    });
    return true;
  }

  async get(kind: string, id: string): Promise<StoredRecord | undefined> {
    const sql = `SELECT record FROM ${this.table} WHERE kind = $1 AND id = $2`;
    return (await this.matching(sql, [kind, id]))[0];
  }

  list(owner: string, kindPrefix: string): Promise<StoredRecord[]> {
    return this.matching(
      `SELECT record FROM ${this.table} WHERE owner = $1 AND owner <> '' AND substr(kind, 1, length($2)) = $2`,
      [owner, kindPrefix],
    );
  }

  /** The primary key gives the order. The `||` keeps the planner off the index of owners, which would sort. */
  listAfter(owner: string, kind: string, after: string, limit: number): Promise<StoredRecord[]> {
    return this.matching(
      `SELECT record FROM ${this.table} WHERE kind = $1 AND id > $2 AND owner || '' = $3 AND $3 <> '' ORDER BY id LIMIT $4`,
      [kind, after, owner, limit],
    );
  }

  insert(record: StoredRecord, now: number): Promise<boolean> {
    return this.apply(this.db.query, { ...record, next: record }, now);
  }

  replace(expected: string, next: StoredRecord): Promise<boolean> {
    return this.apply(this.db.query, { ...next, expected, next }, 0);
  }

  /** Rows are locked in the order of their names, so that two commits never wait for each other. */
  async commit(changes: RecordChange[], now: number): Promise<boolean> {
    const sorted = changes.toSorted((a, b) => (`${a.kind} ${a.id}` < `${b.kind} ${b.id}` ? -1 : 1));
    return this.db.transaction(async (query) => {
      await query('SAVEPOINT changes');
      for (const change of sorted) {
        if (await this.apply(query, change, now)) continue;
        await query('ROLLBACK TO changes');
        return false;
      }
      return true;
    });
  }

  async take(kind: string, id: string): Promise<StoredRecord | undefined> {
    const sql = `DELETE FROM ${this.table} WHERE kind = $1 AND id = $2 RETURNING record`;
    return (await this.matching(sql, [kind, id]))[0];
  }

  async scan(cursor = ' ', limit: number): Promise<RecordPage> {
    const gap = cursor.indexOf(' ');
    const rows = await this.db.query(
      `SELECT record FROM ${this.table} WHERE (kind, id) > ($1, $2) ORDER BY kind, id LIMIT $3`,
      [cursor.slice(0, gap), cursor.slice(gap + 1), limit + 1],
    );
    const records = rows.slice(0, limit).map(toRecord);
    const last = rows.length > limit ? records.at(-1) : undefined;
    return { records, next: last && `${last.kind} ${last.id}` };
  }

  async prune(time: number): Promise<number> {
    const rows = await this.db.query(
      `DELETE FROM ${this.table} WHERE expires_at < $1 AND (kind, id) IN
         (SELECT kind, id FROM ${this.table} WHERE expires_at < $1 ORDER BY expires_at LIMIT ${PRUNE_BATCH} ${this.db.skipLocked}) RETURNING kind`,
      [Math.floor(time)],
    );
    return rows.length;
  }

  /** 0 while there are no tables. */
  async version(query: Query): Promise<number> {
    if ((await query(this.db.tableExists, [`${this.name}records_state`])).length === 0) return 0;
    const [row] = await query(`SELECT schema_version FROM ${this.prefix}records_state`);
    if (!row)
      throw new Error(
        `the table ${this.prefix}records_state has lost its row. Restore it from a backup.`,
      );
    return checkRecordsVersion(Number(row.schema_version), MIGRATIONS.length);
  }

  private async apply(query: Query, change: RecordChange, now: number): Promise<boolean> {
    return (await query(...this.statementOf(change, now))).length > 0;
  }

  private statementOf({ kind, id, expected, next }: RecordChange, now: number): Parameters<Query> {
    const { table } = this;
    if (!next)
      return [
        `DELETE FROM ${table} WHERE kind = $1 AND id = $2 AND version = $3 RETURNING kind`,
        [kind, id, expected ?? null],
      ];
    if (expected !== undefined)
      return [
        `UPDATE ${table} SET version = $3, expires_at = $4, record = $5
         WHERE kind = $1 AND id = $2 AND version = $6 RETURNING kind`,
        [...recordValues(next).slice(0, 5), expected],
      ];
    return [
      `INSERT INTO ${table} AS r (${RECORD_COLUMNS.join(', ')}) VALUES ($1, $2, $3, $4, $5, $6)
       ON CONFLICT (kind, id) DO UPDATE SET version = excluded.version, expires_at = excluded.expires_at,
         record = excluded.record, owner = excluded.owner
       WHERE r.expires_at <= $7 RETURNING kind`,
      [...recordValues(next), Math.floor(now)],
    ];
  }

  /** The names may be a caller's, and one that no column can hold matches nothing. */
  private async matching(sql: string, values: (string | number)[]): Promise<StoredRecord[]> {
    const canMatch = values.every((value) => typeof value === 'number' || isText(value));
    return canMatch ? (await this.db.query(sql, values)).map(toRecord) : [];
  }
}

/** In the order of `RECORD_COLUMNS`. */
export function recordValues(record: StoredRecord): SqlValue[] {
  const { kind, id, version, expiresAt, owner } = record;
  return [kind, id, version, Math.ceil(expiresAt), JSON.stringify(record), owner];
}

export function toRecord(row: Row): StoredRecord {
  return JSON.parse(row.record as string) as StoredRecord;
}
