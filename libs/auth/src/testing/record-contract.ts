import assert from 'node:assert/strict';
import { HOUR, NEVER } from '../common/clock.js';
import type { RecordStore, StoredRecord } from '../common/records/record.store.js';
import type { MaybePromise } from '../common/values.js';
import type { AuthStore } from '../stores/auth.store.js';
import { AWKWARD, contract, NOW, same, times, unique } from './contract-tools.js';

function draft(fields: Partial<StoredRecord> = {}): StoredRecord {
  const defaults = { kind: 'note', id: unique(), owner: 'ann', version: unique() };
  return { ...defaults, expiresAt: NOW + HOUR, data: {}, ...fields };
}

async function saved(store: RecordStore, fields?: Partial<StoredRecord>): Promise<StoredRecord> {
  const record = draft(fields);
  assert.equal(await store.insert(record, NOW - HOUR), true);
  return record;
}

const idsOf = (records: StoredRecord[]): string[] => records.map(({ id }) => id).sort();

const CASES: Record<string, (store: RecordStore) => Promise<void>> = {
  async 'keeps a record whole, under its kind and its exact id'(store) {
    const id = AWKWARD.padEnd(512, '語');
    const data = { text: AWKWARD, nested: [{ empty: [], nul: '\0', large: NEVER }] };
    const record = await saved(store, { id, owner: AWKWARD, data, secret: 's', expiresAt: NEVER });
    const namesake = await saved(store, { id, kind: 'note:other' });
    same(await store.get('note', id), record);
    same(await store.get('note:other', id), namesake);
    for (const other of [id.toUpperCase(), `${id} `, `${id}\0`, AWKWARD, '%', '']) {
      assert.equal(await store.get('note', other), undefined);
      assert.equal(await store.take('note', other), undefined);
    }
  },

  async "lists an owner's records by the start of their kind, and nobody else's"(store) {
    const totp = await saved(store, { kind: 'factor:totp' });
    const key = await saved(store, { kind: 'factor:key' });
    const rest = [await saved(store, { kind: 'factor' }), await saved(store)];
    for (const owner of ['anna', 'Ann', 'ann:factor', ''])
      await saved(store, { kind: 'factor:totp', owner });
    same(await store.list('ann', 'factor:totp'), [totp]);
    same(idsOf(await store.list('ann', 'factor:')), idsOf([totp, key]));
    same(idsOf(await store.list('ann', '')), idsOf([totp, key, ...rest]));
    same([await store.list('', ''), await store.list('a%', '')], [[], []]);
  },

  async 'lets exactly one of racing inserts win, also over a record that has expired'(store) {
    const old = await saved(store, { owner: 'old', expiresAt: NOW });
    assert.equal(await store.insert(draft({ id: old.id }), NOW - 1), false);
    same(await store.get('note', old.id), old);
    for (const id of [old.id, unique()]) {
      const racers = Array.from({ length: 12 }, () => draft({ id, owner: unique() }));
      const results = await Promise.all(racers.map((racer) => store.insert(racer, NOW)));
      const winners = racers.filter((_, index) => results[index]);
      same([await store.get('note', id)], winners);
      same((await Promise.all(racers.map(({ owner }) => store.list(owner, '')))).flat(), winners);
    }
    same(await store.list('old', ''), []);
  },

  async 'lets exactly one of racing replacements win, and replaces the whole record'(store) {
    const { id, version } = await saved(store, { secret: 'old', data: { old: true } });
    const racers = Array.from({ length: 12 }, (_, index) => draft({ id, data: { index } }));
    const results = await Promise.all(racers.map((racer) => store.replace(version, racer)));
    const winners = racers.filter((_, index) => results[index]);
    same([await store.get('note', id)], winners);
    same(await store.list('ann', ''), winners);
    assert.equal(await store.replace(version, draft({ id: 'absent' })), false);
    assert.equal(await store.get('note', 'absent'), undefined);
  },

  async 'gives a record to exactly one of racing takers'(store) {
    const record = await saved(store);
    same((await times(12, () => store.take('note', record.id))).filter(Boolean), [record]);
    same([await store.get('note', record.id), await store.list('ann', '')], [undefined, []]);
  },

  async 'never brings back a record that is taken while it is replaced'(store) {
    for (let round = 0; round < 10; round++) {
      const record = await saved(store);
      const next = draft({ id: record.id });
      const early = round % 2 ? store.take('note', record.id) : undefined;
      const [replaced, taken] = await Promise.all([
        store.replace(record.version, next),
        early ?? store.take('note', record.id),
      ]);
      same([taken, await store.get('note', record.id)], [replaced ? next : record, undefined]);
    }
  },

  async 'scans every record that stays, while others go'(store) {
    const all = await times(60, (index) =>
      saved(store, { kind: `kind-${index % 3}`, id: `${index} ${AWKWARD}`, owner: '' }),
    );
    const seen = new Set<string>();
    let cursor: string | undefined;
    do {
      const { records, next } = await store.scan(cursor, 7);
      for (const { id } of records) seen.add(id);
      for (const { kind, id } of records.slice(-2)) await store.take(kind, id);
      cursor = next;
    } while (cursor !== undefined);
    same([...seen].sort(), idsOf(all));
  },

  async 'prunes what has expired and nothing else'(store) {
    await times(260, () => saved(store, { expiresAt: NOW - 1 }));
    const renewed = await saved(store, { expiresAt: NOW - 1 });
    await store.replace(renewed.version, draft({ id: renewed.id, expiresAt: NOW }));
    const endless = await saved(store, { expiresAt: NEVER });
    while ((await store.prune(NOW)) > 0);
    same(idsOf(await store.list('ann', '')), idsOf([renewed, endless]));
  },
};

type WithRecords = Pick<AuthStore, 'records' | 'close'>;

function recordsOf({ records }: WithRecords): RecordStore {
  assert.ok(records, 'The store has no "records".');
  return records;
}

async function prepares(store: WithRecords): Promise<void> {
  const records = recordsOf(store);
  const prepare = async (create: boolean): Promise<boolean> =>
    (await records.prepare?.(create)) ?? true;
  assert.equal(await prepare(false), await prepare(false));
  assert.ok((await times(6, () => prepare(true))).every(Boolean));
  const record = await saved(records);
  same([await prepare(false), await prepare(true)], [true, true]);
  same(await records.get('note', record.id), record);
}

/** The checks of a store's `records`, which features need. It is used like `storeContract`. */
export function recordContract(
  open: () => MaybePromise<Pick<AuthStore, 'records' | 'close'>>,
): { name: string; run: () => Promise<void> }[] {
  const cases = { 'is prepared by racing callers, and again without loss': prepares };
  const prepared = Object.entries(CASES).map(
    ([name, check]) =>
      [
        name,
        async (store: WithRecords): Promise<void> => {
          await recordsOf(store).prepare?.(true);
          await check(recordsOf(store));
        },
      ] as const,
  );
  return contract({ ...cases, ...Object.fromEntries(prepared) }, open);
}
