import { setImmediate as nextTurn } from 'node:timers/promises';
import { randomText } from '../../common/digest.js';
import { isMark } from '../../tokens/revocation/log-marks.js';
import { type Revocation, sessionIdIn } from '../../tokens/revocation/revocation.store.js';
import type { AuthStore } from '../auth.store.js';
import { RedisStore } from '../redis/redis.store.js';
import { SqlStore } from '../sql/sql.store.js';
import { type Batch, BATCH_SIZE, type Bulk, type Kind } from './bulk.js';
import { RedisBulk } from './redis-bulk.js';
import { SqlBulk } from './sql-bulk.js';
import { lastsUntil, Tally } from './tally.js';

/** A "no", as against a store that fails. */
export class CopyRefusal extends Error {}

export type Progress = (phase: 'Copied' | 'Verified', kind: Kind, count: number) => void;

export interface CopyResult {
  copied: Record<Kind, number>;
  /** Revocations that the source took during the copy. They are in the target too. */
  lateRevocations: number;
}

function bulkOf(store: AuthStore): Bulk {
  if (store instanceof SqlStore) return new SqlBulk(store);
  if (store instanceof RedisStore) return new RedisBulk(store);
  throw new CopyRefusal('Only SQLite, PostgreSQL and Redis stores can be copied whole.');
}

/** Into an empty store, which nothing can start on until it has been read back and compared. */
export async function copyStore(
  source: AuthStore,
  target: AuthStore,
  progress: Progress,
): Promise<CopyResult> {
  const [from, to, run] = [bulkOf(source), bulkOf(target), randomText(12)];
  if (!(await to.claim(run)))
    throw new CopyRefusal(
      'The target is not empty, and nothing was copied. Name a new file, an empty database, or another prefix with --to-prefix.',
    );
  await target.records?.prepare?.(true);

  const [sent, found] = [new Tally(), new Tally()];
  const { head, signingKey } = await from.read(async ({ kind, items }) => {
    const now = Date.now();
    const batch = { kind, items: items.filter((item) => lastsUntil(item) > now) } as Batch;
    if (batch.items.length === 0) return;
    await to.write(batch);
    sent.add(batch);
    progress('Copied', kind, sent.counts[kind]);
  });
  await to.read((batch) => {
    found.add(batch);
    progress('Verified', batch.kind, found.counts[batch.kind]);
    // SQLite never waits, and the source must hear of it if its idle connection is closed meanwhile.
    return nextTurn();
  });
  const wrong = sent.differences(found, Date.now());
  if (wrong.length > 0)
    throw new CopyRefusal(
      `The target's ${wrong.join(' and ')} differ from what was read from the source. See that nothing else writes to the target, and copy again.`,
    );

  const lateRevocations = await addRevocations(source, target, () => undefined, head);
  if (!(await to.finish(run, signingKey)))
    throw new CopyRefusal('Another copy has taken the target over.');
  return { copied: sent.counts, lateRevocations };
}

/** Logs the source's revocations in a store that may be in use, and ends the sessions that they name. */
export async function addRevocations(
  source: AuthStore,
  target: AuthStore,
  progress: Progress,
  after = 0,
): Promise<number> {
  let count = 0;
  for (let cursor = after, more = true; more;) {
    const page = await source.readRevocations(cursor, BATCH_SIZE);
    // Marks speak of the history of their own log.
    const entries = page.entries.filter(({ key }) => !isMark(key));
    if (entries.length > 0) await addEntries(entries, target);
    progress('Copied', 'revocations', (count += entries.length));
    [cursor, more] = [page.cursor, page.entries.length === BATCH_SIZE];
  }
  return count;
}

async function addEntries(entries: Revocation[], target: AuthStore): Promise<void> {
  await target.revoke({ entries });
  await Promise.all(
    entries
      .flatMap(({ key }) => sessionIdIn(key) ?? [])
      .map(async (sessionId) => {
        if (await target.findSession(sessionId)) await target.revoke({ sessionId, entries: [] });
      }),
  );
  const stored = (await target.findRevocations?.(entries.map(({ key }) => key))) ?? entries;
  const byKey = new Map(stored.map((entry) => [entry.key, entry]));
  const isLacking = ({ key, cutoff, expiresAt }: Revocation): boolean =>
    expiresAt > Date.now() && (byKey.get(key)?.cutoff ?? -1) < cutoff;
  if (entries.some(isLacking))
    throw new CopyRefusal('The target lacks revocations that it had acknowledged. Copy again.');
}
