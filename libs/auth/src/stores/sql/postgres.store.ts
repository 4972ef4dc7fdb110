import type { AccountRecord } from '../../accounts/users/account.store.js';
import { NEVER } from '../../common/clock.js';
import type { Counter, CountStep } from '../../common/throttling/counter.store.js';
import type { SessionPage, SessionRecord } from '../../sessions/session.store.js';
import {
  type Revocation,
  type RevokeCommand,
  sessionKey,
} from '../../tokens/revocation/revocation.store.js';
import { Batcher } from './batcher.js';
import type { Row, SqlValue } from './database.js';
import { addIndexes, asRoleList, missingIndexes } from './indexes.js';
import { hasNameColumn } from './migrations.js';
import type { Postgres } from './postgres.js';
import { isText, merged, sessionValues, toAccount, toCounter, toSession } from './rows.js';
import { SqlStore } from './sql.store.js';

/** Each act is one statement: one round trip, and no lock is held while the network is waited for. */
export class PostgresStore extends SqlStore {
  private readonly revocations: Batcher<RevokeCommand, Revocation[]>;
  private readonly lookUps: Batcher<string, SessionRecord | undefined>;

  constructor(
    override readonly db: Postgres,
    prefix: string,
    timeout: number,
  ) {
    super(db, prefix);
    this.revocations = new Batcher((commands) => this.revokeAll(commands), timeout);
    this.lookUps = new Batcher((ids) => this.findAll(ids), timeout);
  }

  override findSession(id: string): Promise<SessionRecord | undefined> {
    return isText(id) ? this.lookUps.add(id) : Promise.resolve(undefined);
  }

  async pageSessions(userId: string, cursor = '', limit: number): Promise<SessionPage> {
    const rows = await this.db.query(
      `SELECT id, record FROM ${this.prefix}sessions WHERE user_id = $1 AND id > $2 ORDER BY id LIMIT $3`,
      [userId, cursor, limit + 1],
    );
    return {
      sessions: rows.slice(0, limit).map(toSession),
      next: rows.length > limit ? (rows[limit - 1]?.id as string) : undefined,
    };
  }

  revoke(command: RevokeCommand): Promise<Revocation[]> {
    const { sessionId = '', userId = '', exceptSessionId = '', entries } = command;
    // What the server would refuse must not take the rest of its batch with it.
    const valid =
      isText(sessionId + userId + exceptSessionId) &&
      entries.every(
        ({ key, expiresAt, cutoff }) => isText(key) && Math.abs(expiresAt) + cutoff < 2 ** 62,
      );
    return valid
      ? this.revocations.add(command)
      : Promise.reject(new Error('a revocation has a NUL in its name, or a time out of range'));
  }

  async countInTurn(steps: CountStep[], now: number): Promise<Counter[]> {
    const values: SqlValue[] = [];
    const { clause } = this.counting(steps, now, values);
    const turns = steps.map((_, turn) => `SELECT ${turn} AS turn, * FROM c${turn}`);
    return (
      await this.db.query(`${clause} ${turns.join(' UNION ALL ')} ORDER BY turn`, values)
    ).map(toCounter);
  }

  async countAndFindSession(
    step: CountStep | undefined,
    now: number,
    id: string,
  ): Promise<{ counter?: Counter; session?: SessionRecord; account?: AccountRecord }> {
    const values: SqlValue[] = [id];
    const { clause } = this.counting(step ? [step] : [], now, values);
    const [row = {}] = await this.db.query(
      `${clause} SELECT c0.*, s.record, a.* FROM ${step ? 'c0' : '(SELECT 0 AS hits) c0'}
       LEFT JOIN ${this.prefix}sessions s ON s.id = $1 LEFT JOIN ${this.prefix}accounts a ON a.id = s.user_id`,
      values,
    );
    return {
      counter: step && toCounter(row),
      session: row.record ? toSession(row) : undefined,
      account: row.id ? toAccount(row) : undefined,
    };
  }

  async countAndRotateSession(
    step: CountStep | undefined,
    now: number,
    expectedDigest: string,
    next: SessionRecord,
  ): Promise<{ counter?: Counter; rotated: boolean }> {
    if (!step) return { rotated: await this.rotateSession(expectedDigest, next) };
    const values = [...sessionValues(next), expectedDigest];
    const { clause, passed } = this.counting([step], now, values);
    const [row] = await this.db.query(
      `${clause}, swapped AS (${this.rotation} AND ${passed} RETURNING id)
       SELECT c0.*, (SELECT count(*) FROM swapped) AS rotated FROM c0`,
      values,
    );
    return { counter: toCounter(row), rotated: Number(row?.rotated) > 0 };
  }

  watchRevocations(wake: () => void): void {
    this.db.listen(wake);
  }

  reconnect(): void {
    this.db.dropIdleConnections();
  }

  async diagnose(): Promise<string[]> {
    const rows = await this.db.query(
      "SELECT name FROM pg_settings WHERE name IN ('fsync', 'synchronous_commit') AND setting = 'off'",
    );
    return rows.map(
      (row) =>
        `PostgreSQL has ${row.name as string} off, so a crash can undo an acknowledged logout. Turn it on.`,
    );
  }

  async advise(): Promise<string[]> {
    const rows = await this.db.query(
      `SELECT 1 FROM pg_stat_replication WHERE current_setting('synchronous_standby_names') = ''
         OR current_setting('synchronous_commit') = 'local' LIMIT 1`,
    );
    return [
      ...rows.map(
        () =>
          'PostgreSQL does not wait for its replicas, so a failover can undo a new password or a disabling. Set synchronous_standby_names.',
      ),
      ...((await hasNameColumn(this.db, this.name))
        ? []
        : [
            'PostgreSQL lacks a column, so a sign-up with a name fails. Run: npx nest-gatehouse migrate',
          ]),
      ...(await missingIndexes(this.db, this.name)).map(
        ({ name, table, shape }) =>
          `PostgreSQL lacks an index, so listing or deleting accounts, or removing an administrator, reads a whole table. Run: CREATE INDEX CONCURRENTLY ${name} ON ${table} ${shape}`,
      ),
    ];
  }

  addIndexes(): Promise<void> {
    return addIndexes(this.db, this.name);
  }

  protected holders(role: string, limit: number): Promise<Row[]> {
    return this.db.transaction(async (query) => {
      // Left to itself, PostgreSQL hopes for an early match and reads the table. It would also compile that plan.
      await query(
        'SET LOCAL enable_seqscan = off; SET LOCAL enable_indexscan = off; SET LOCAL jit = off',
      );
      return query(
        `SELECT * FROM ${this.prefix}accounts WHERE disabled = 0 AND strpos(roles, $1) > 0
           AND ${asRoleList('roles')} @> ${asRoleList("'[' || $1 || ']'")} LIMIT $2`,
        [JSON.stringify(role), limit],
      );
    });
  }

  private async findAll(ids: string[]): Promise<(SessionRecord | undefined)[]> {
    const rows = await this.db.query(
      `SELECT id, record FROM ${this.prefix}sessions WHERE id = ANY ($1::text[])`,
      [ids],
    );
    const found = new Map(rows.map((row) => [row.id, row]));
    return ids.map((id) => found.get(id)).map((row) => row && toSession(row));
  }

  /**
   * A sequence hands out numbers that commit out of order, and a reader would skip the late ones.
   * Positions come from one row instead, which every writer locks first and holds to the commit.
   * They never fall below the server's time in microseconds, so they go on rising after a restore.
   */
  private async revokeAll(commands: RevokeCommand[]): Promise<Revocation[][]> {
    const { prefix, db } = this;
    const entries = commands.flatMap((command) => command.entries);
    const ofUsers = commands.filter(({ userId }) => userId !== undefined);
    const byUser = `OR (user_id = ANY ($5::text[]) AND EXISTS (SELECT FROM unnest($5::text[], $6::text[]) u (id, spared)
      WHERE u.id = s.user_id AND u.spared <> s.id))`;
    const [row] = await db.query(
      `WITH head AS (
         SELECT GREATEST(log_head, ${db.now} * 1000) AS position FROM ${prefix}state WHERE id = 1 FOR UPDATE
       ), ended AS (
         DELETE FROM ${prefix}sessions s WHERE EXISTS (SELECT FROM head)
           AND (id = ANY ($4::text[]) ${ofUsers.length > 0 ? byUser : ''}) RETURNING id, user_id, access_expires_at
       ), logged AS (
         INSERT INTO ${prefix}revocations AS r (id, log_position, expires_at, cutoff)
         SELECT key, (SELECT position FROM head) + row_number() OVER (), max(expires_at), max(cutoff) FROM (
           SELECT * FROM unnest($1::text[], $2::bigint[], $3::bigint[])
           UNION ALL SELECT 's:' || id, access_expires_at, 0 FROM ended
         ) e (key, expires_at, cutoff) GROUP BY key
         ON CONFLICT (id) DO UPDATE SET log_position = excluded.log_position,
           expires_at = GREATEST(r.expires_at, excluded.expires_at), cutoff = GREATEST(r.cutoff, excluded.cutoff)
         RETURNING log_position
       )
       UPDATE ${prefix}state SET log_head = COALESCE((SELECT max(log_position) FROM logged), log_head) WHERE id = 1
       RETURNING ${db.notify}, (SELECT json_agg(json_build_array(id, user_id, access_expires_at))::text FROM ended) AS ended`,
      [
        entries.map(({ key }) => key),
        entries.map(({ expiresAt }) => Math.ceil(expiresAt)),
        entries.map(({ cutoff }) => Math.ceil(cutoff)),
        commands.flatMap(({ sessionId }) => sessionId ?? []),
        ...(ofUsers.length > 0
          ? [
              ofUsers.map(({ userId = '' }) => userId),
              ofUsers.map(({ exceptSessionId = '' }) => exceptSessionId),
            ]
          : []),
      ],
    );
    if (!row) throw new Error(`the table ${prefix}state has lost its row`);
    const ended = JSON.parse((row.ended as string | null) ?? '[]') as [string, string, number][];
    return commands.map(({ sessionId, userId, exceptSessionId, entries: given }) =>
      merged(
        given.concat(
          ended
            .filter(([id, user]) => id === sessionId || (user === userId && id !== exceptSessionId))
            .map(([id, , expiresAt]) => ({ key: sessionKey(id), expiresAt, cutoff: 0 })),
        ),
      ),
    );
  }

  /** A WITH clause whose part `cN` takes step N if the one before `passed`. It adds to `values`. */
  private counting(
    steps: CountStep[],
    now: number,
    values: SqlValue[],
  ): { clause: string; passed: string } {
    const bind = (value: number, type = 'bigint'): string => `$${values.push(value)}::${type}`;
    let passed = (): string => 'true';
    const parts = steps.map(({ key, amount, window, limit = Infinity, clear }, turn) => {
      const added = bind(amount);
      const running = `c.expires_at > ${bind(clear ? NEVER : Math.round(now))}`;
      const resetAt = bind(clear && amount === 0 ? 0 : Math.round(now + window));
      const part = `c${turn} AS (INSERT INTO ${this.prefix}counters AS c (id, hits, expires_at)
        SELECT $${values.push(key)}::text, GREATEST(${added}, 0), ${resetAt} WHERE ${passed()}
        ON CONFLICT (id) DO UPDATE SET
          hits = CASE WHEN ${running} THEN GREATEST(c.hits + ${added}, 0) ELSE excluded.hits END,
          expires_at = CASE WHEN ${running} THEN c.expires_at ELSE excluded.expires_at END
        RETURNING hits, expires_at)`;
      passed = (): string => `(SELECT hits FROM c${turn}) <= ${Math.min(Math.floor(limit), NEVER)}`;
      return part;
    });
    return { clause: parts.length > 0 ? `WITH ${parts.join(', ')}` : '', passed: passed() };
  }
}
