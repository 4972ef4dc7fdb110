import { UNFINISHED_COPY } from '../auth.store.js';
import { insertRows, type Query, type Row, type SqlValue } from '../sql/database.js';
import { SCHEMA_VERSION } from '../sql/migrations.js';
import {
  accountRows,
  sessionValues,
  toAccount,
  toCounter,
  toRevocation,
  toSession,
  toTicket,
} from '../sql/rows.js';
import { RECORD_COLUMNS, recordValues, toRecord } from '../sql/sql-records.js';
import type { SqlStore } from '../sql/sql.store.js';
import {
  type Batch,
  BATCH_SIZE,
  type Bulk,
  type Contents,
  type Kind,
  type StoreState,
} from './bulk.js';

/** Each kind is a table, which is paged by the columns in `order`. */
const TABLES: { [K in Kind]: { order: string[]; parse: (row: Row) => Contents[K] } } = {
  records: { order: ['kind', 'id'], parse: toRecord },
  accounts: { order: ['id'], parse: toAccount },
  sessions: { order: ['id'], parse: toSession },
  revocations: { order: ['log_position'], parse: toRevocation },
  tickets: { order: ['id'], parse: (row) => ({ ...toTicket(row), key: row.id as string }) },
  counters: { order: ['id'], parse: (row) => ({ ...toCounter(row), key: row.id as string }) },
};

export class SqlBulk implements Bulk {
  constructor(private readonly store: SqlStore) {}

  read(take: (batch: Batch) => Promise<void>): Promise<StoreState> {
    const { db, prefix } = this.store;
    return db.snapshot(async (query) => {
      const [state] = await query(`SELECT log_head, signing_key FROM ${prefix}state`);
      for (const kind of await this.kinds(query)) {
        const { order, parse } = TABLES[kind];
        const columns = order.join(', ');
        const after = `WHERE (${columns}) > (${order.map((_, index) => `$${index + 1}`).join(', ')})`;
        let last: Row | undefined;
        do {
          const rows = await query(
            `SELECT * FROM ${prefix}${kind} ${last ? after : ''} ORDER BY ${columns} LIMIT ${BATCH_SIZE}`,
            last && order.map((column) => last?.[column] as SqlValue),
          );
          await take({ kind, items: rows.map((row) => parse(row)) } as Batch);
          last = rows[BATCH_SIZE - 1];
        } while (last);
      }
      const signingKey = (state?.signing_key as string | null) ?? undefined;
      return { head: Number(state?.log_head), signingKey };
    });
  }

  async claim(run: string): Promise<boolean> {
    const { db, prefix } = this.store;
    const kinds = await this.kinds(db.query);
    const empty = kinds
      .filter((kind) => kind !== 'tickets' && kind !== 'counters')
      .map((kind) => `NOT EXISTS (SELECT 1 FROM ${prefix}${kind})`);
    const claimed = await db.query(
      `UPDATE ${prefix}state SET schema_version = ${UNFINISHED_COPY}, signing_key = $1
       WHERE schema_version = ${UNFINISHED_COPY} OR (${empty.join(' AND ')}) RETURNING id`,
      [run],
    );
    if (claimed.length === 0) return false;
    for (const kind of kinds) await db.query(`DELETE FROM ${prefix}${kind}`);
    return true;
  }

  write({ kind, items }: Batch): Promise<unknown> {
    const { db, prefix } = this.store;
    const insert = (columns: string[], rows: SqlValue[][]): Promise<unknown> =>
      db.query(`${insertRows(db, prefix + kind, columns)} ON CONFLICT DO NOTHING`, [
        JSON.stringify(rows),
      ]);
    switch (kind) {
      case 'records':
        return insert(RECORD_COLUMNS, items.map(recordValues));
      case 'accounts':
        return insert(...accountRows(items));
      case 'sessions':
        return insert(
          ['id', 'token_digest', 'access_expires_at', 'expires_at', 'record', 'user_id'],
          items.map((session) => [...sessionValues(session), session.userId]),
        );
      case 'revocations':
        return this.store.revoke({ entries: items });
      case 'tickets':
        return insert(
          ['id', 'user_id', 'binding', 'expires_at'],
          items.map(({ key, userId, binding, expiresAt }) => [key, userId, binding, expiresAt]),
        );
      case 'counters':
        return insert(
          ['id', 'hits', 'expires_at'],
          items.map(({ key, count, resetAt }) => [key, count, resetAt]),
        );
    }
  }

  async finish(run: string, signingKey: string | undefined): Promise<boolean> {
    const { db, prefix } = this.store;
    const finished = await db.query(
      `UPDATE ${prefix}state SET schema_version = ${SCHEMA_VERSION}, signing_key = $2 WHERE signing_key = $1 RETURNING id`,
      [run, signingKey ?? null],
    );
    await db.checkpoint?.();
    return finished.length > 0;
  }

  private async kinds(query: Query): Promise<Kind[]> {
    const hasRecords = (await this.store.records.version(query)) > 0;
    return (Object.keys(TABLES) as Kind[]).filter((kind) => kind !== 'records' || hasRecords);
  }
}
