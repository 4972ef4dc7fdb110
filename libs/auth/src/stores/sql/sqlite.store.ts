import type { SessionPage } from '../../sessions/session.store.js';
import {
  type Revocation,
  type RevokeCommand,
  sessionKey,
} from '../../tokens/revocation/revocation.store.js';
import type { Query, Row } from './database.js';
import { addIndexes } from './indexes.js';
import { merged, toSession } from './rows.js';
import { SqlStore } from './sql.store.js';
import { SqliteRoles } from './sqlite-roles.js';

const ROWS_PER_INSERT = 200;

export class SqliteStore extends SqlStore {
  private readonly roles = new SqliteRoles(this.db, this.prefix);

  /** The index on `user_id` is in the order of `rowid`, so a page costs the same however many follow. */
  async pageSessions(userId: string, cursor = '0', limit: number): Promise<SessionPage> {
    const rows = await this.db.query(
      `SELECT rowid AS place, record FROM ${this.prefix}sessions WHERE user_id = $1 AND rowid > $2 ORDER BY rowid LIMIT $3`,
      [userId, /^\d{1,15}$/.test(cursor) ? Number(cursor) : Number.MAX_SAFE_INTEGER, limit + 1],
    );
    return {
      sessions: rows.slice(0, limit).map(toSession),
      next: rows.length > limit ? String(rows[limit - 1]?.place) : undefined,
    };
  }

  /** Writers take turns, so positions follow the order of commits. */
  revoke({ sessionId, userId, exceptSessionId, entries }: RevokeCommand): Promise<Revocation[]> {
    const { prefix, db } = this;
    return db.transaction(async (query) => {
      const [state] = await query(`SELECT log_head FROM ${prefix}state`);
      const ended = await query(
        `DELETE FROM ${prefix}sessions WHERE id = $1 OR (user_id = $2 AND id <> $3) RETURNING id, access_expires_at`,
        [sessionId ?? null, userId ?? null, exceptSessionId ?? ''],
      );
      const logged = merged([
        ...entries,
        ...ended.map((row) => ({
          key: sessionKey(row.id as string),
          expiresAt: Number(row.access_expires_at),
          cutoff: 0,
        })),
      ]);
      const head = Number(state?.log_head);
      for (let start = 0; start < logged.length; start += ROWS_PER_INSERT)
        await this.log(query, logged.slice(start, start + ROWS_PER_INSERT), head + start);
      await query(`UPDATE ${prefix}state SET log_head = $1`, [head + logged.length]);
      return logged;
    });
  }

  async addIndexes(): Promise<void> {
    await addIndexes(this.db, this.name);
    await this.roles.create();
  }

  protected holders(role: string, limit: number): Promise<Row[]> {
    return this.roles.holders(role, limit);
  }

  private log(query: Query, entries: Revocation[], head: number): Promise<Row[]> {
    const tuples = entries.map(
      (_, row) => `(${[1, 2, 3, 4].map((column) => `$${row * 4 + column}`).join(', ')})`,
    );
    return query(
      `INSERT INTO ${this.prefix}revocations AS r (id, log_position, expires_at, cutoff) VALUES ${tuples.join(', ')}
       ON CONFLICT (id) DO UPDATE SET log_position = excluded.log_position,
         expires_at = MAX(r.expires_at, excluded.expires_at), cutoff = MAX(r.cutoff, excluded.cutoff)`,
      entries.flatMap(({ key, expiresAt, cutoff }, index) => [
        key,
        head + index + 1,
        Math.ceil(expiresAt),
        Math.ceil(cutoff),
      ]),
    );
  }
}
