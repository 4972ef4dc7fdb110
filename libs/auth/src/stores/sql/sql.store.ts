import { NEVER } from '../../common/clock.js';
import type { Counter } from '../../common/throttling/counter.store.js';
import type { SessionRecord } from '../../sessions/session.store.js';
import type {
  Revocation,
  RevocationPage,
  RevokeCommand,
} from '../../tokens/revocation/revocation.store.js';
import { type AuthStore, PRUNE_BATCH } from '../auth.store.js';
import { lazyPage } from '../lazy-page.js';
import type { Database, Row } from './database.js';
import { sessionValues, toCounter, toRevocation, toSession } from './rows.js';
import { SqlAccounts } from './sql-accounts.js';
import { SqlRecords } from './sql-records.js';

/** What SQLite and PostgreSQL do alike. Only the validated prefix and schema are ever spliced into SQL. */
export abstract class SqlStore extends SqlAccounts implements AuthStore {
  readonly records: SqlRecords;
  /** Takes `sessionValues`, and the expected digest. */
  protected readonly rotation: string;

  constructor(
    db: Database,
    protected readonly name: string,
  ) {
    super(db, name);
    this.records = new SqlRecords(db, name);
    this.rotation = `UPDATE ${this.prefix}sessions SET token_digest = $2, access_expires_at = $3, expires_at = $4, record = $5
      WHERE id = $1 AND token_digest = $6`;
  }

  abstract revoke(command: RevokeCommand): Promise<Revocation[]>;

  async createSession(session: SessionRecord): Promise<void> {
    await this.db.query(
      `INSERT INTO ${this.prefix}sessions (id, token_digest, access_expires_at, expires_at, record, user_id) VALUES ($1, $2, $3, $4, $5, $6)`,
      [...sessionValues(session), session.userId],
    );
  }

  async findSession(id: string): Promise<SessionRecord | undefined> {
    return (
      await this.db.query(`SELECT record FROM ${this.prefix}sessions WHERE id = $1`, [id])
    ).map(toSession)[0];
  }

  async listSessions(userId: string): Promise<SessionRecord[]> {
    return (
      await this.db.query(`SELECT record FROM ${this.prefix}sessions WHERE user_id = $1`, [userId])
    ).map(toSession);
  }

  async rotateSession(expectedDigest: string, next: SessionRecord): Promise<boolean> {
    const rows = await this.db.query(`${this.rotation} RETURNING id`, [
      ...sessionValues(next),
      expectedDigest,
    ]);
    return rows.length > 0;
  }

  /** A page comes as three JSON arrays, which cost the drivers a small part of what its rows would. */
  async readRevocations(cursor: number, limit: number): Promise<RevocationPage> {
    const { db, prefix } = this;
    const list = (column: string): string =>
      `CAST(${db.jsonArray}(${column}) AS TEXT) AS ${column}`;
    const [row] = await db.query(
      `SELECT s.log_head, ${db.now} AS store_time, ${db.lag} AS lag, ${db.server} AS server, page.* FROM ${prefix}state s,
         (SELECT ${list('id')}, ${list('expires_at')}, ${list('cutoff')}, MAX(log_position) AS last_position FROM
           (SELECT * FROM ${prefix}revocations WHERE log_position > $1 ORDER BY log_position LIMIT $2) r) page
       WHERE s.id = 1`,
      [cursor, limit],
    );
    if (!row) throw new Error(`the table ${prefix}state has lost its row`);
    const fields = {
      cursor: Number(row.last_position ?? cursor),
      head: Number(row.log_head),
      storeTime: row.store_time === null ? undefined : Number(row.store_time),
      lag: row.lag === null ? undefined : Math.max(0, Number(row.lag)),
      server: (row.server as string | null) ?? undefined,
    };
    return lazyPage(fields, () => {
      const [keys, expiries, cutoffs] = [row.id, row.expires_at, row.cutoff].map(
        (json) => JSON.parse((json as string | null) ?? '[]') as unknown,
      ) as [string[], number[], number[]];
      return keys.map((key, index) => ({
        key,
        expiresAt: expiries[index] as number,
        cutoff: cutoffs[index] as number,
      }));
    });
  }

  async findRevocations(keys: string[]): Promise<Revocation[]> {
    const places = ['NULL', ...keys.map((_, index) => `$${index + 1}`)].join(', ');
    return (
      await this.db.query(`SELECT * FROM ${this.prefix}revocations WHERE id IN (${places})`, keys)
    ).map(toRevocation);
  }

  async limitCutoffs(maxAge: number): Promise<number> {
    const table = `${this.prefix}revocations`;
    const rows = await this.db.query(
      `UPDATE ${table} SET expires_at = cutoff + $1 WHERE id IN
         (SELECT id FROM ${table} WHERE expires_at >= ${NEVER} AND cutoff > 0 ORDER BY expires_at LIMIT ${PRUNE_BATCH} ${this.db.skipLocked}) RETURNING id`,
      [maxAge],
    );
    return rows.length;
  }

  async count(key: string, amount: number, window: number, now: number): Promise<Counter> {
    const [row] = await this.db.query(
      `INSERT INTO ${this.prefix}counters AS c (id, hits, expires_at) VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET
         hits = CASE WHEN c.expires_at > $4 THEN ${this.db.greatest}(c.hits + $5, 0) ELSE excluded.hits END,
         expires_at = CASE WHEN c.expires_at > $4 THEN c.expires_at ELSE excluded.expires_at END
       RETURNING hits, expires_at`,
      [key, Math.max(amount, 0), Math.round(now + window), Math.round(now), amount],
    );
    return toCounter(row);
  }

  async clearCount(key: string): Promise<void> {
    await this.db.query(`DELETE FROM ${this.prefix}counters WHERE id = $1`, [key]);
  }

  async signingKey(): Promise<string | undefined> {
    return toFingerprint(await this.db.query(`SELECT signing_key FROM ${this.prefix}state`));
  }

  swapSigningKey(fingerprint: string): Promise<string | undefined> {
    return this.db.transaction(async (query) => {
      const locked = await query(
        `UPDATE ${this.prefix}state SET signing_key = signing_key RETURNING signing_key`,
      );
      await query(`UPDATE ${this.prefix}state SET signing_key = $1`, [fingerprint]);
      return toFingerprint(locked);
    });
  }

  async prune(time: number): Promise<number> {
    for (const table of ['sessions', 'revocations', 'tickets', 'counters'].map(
      (name) => this.prefix + name,
    )) {
      const rows = await this.db.query(
        `DELETE FROM ${table} WHERE expires_at < $1 AND id IN
           (SELECT id FROM ${table} WHERE expires_at < $1 ORDER BY expires_at LIMIT ${PRUNE_BATCH} ${this.db.skipLocked}) RETURNING id`,
        [Math.floor(time)],
      );
      if (rows.length > 0) return rows.length;
    }
    return 0;
  }

  close(): Promise<void> {
    return this.db.close();
  }
}

function toFingerprint([row]: Row[]): string | undefined {
  return (row?.signing_key as string | null) ?? undefined;
}
