import { shortDigest } from '../../common/digest.js';
import type {
  RecordChange,
  RecordPage,
  RecordStore,
  StoredRecord,
} from '../../common/records/record.store.js';
import { checkRecordsVersion, PRUNE_BATCH } from '../auth.store.js';
import type { RedisConnection } from './connection.js';
import { MARK, RECORD_KEYS, RECORD_MARKS, RECORDS_LOST, UNINDEXED } from './loss-scripts.js';
import type { Losses } from './losses.js';

const VERSION = 1;

/** No script answers for records that are lost: "there is none" would let a user past their second factor. */
const PRELUDE = `${RECORD_MARKS}
local health = condition()
if health == 'lost' then return redis.error_reply('${RECORDS_LOST} records') end
local function read(name)
  local stored = redis.call('HGET', records, name)
  if stored then return stored, string.match(stored, '^(%S+) (%S+) (%S+) ') end
end
local function unlist(name, owner)
  if owner and owner ~= '-' then redis.call('ZREM', byOwner, owner .. ':' .. name) end
end
local function write(name, stored, formerOwner)
  redis.call('HSET', records, name, stored)
  unlist(name, formerOwner)
  index(name, stored)
end
local function remove(name)
  local stored, _, _, owner = read(name)
  redis.call('HDEL', records, name)
  redis.call('ZREM', expiry, name)
  unlist(name, owner)
  return stored or false
end
`;

const INDEXED = `${PRELUDE}
if health ~= 'whole' and health ~= 'empty' then return redis.error_reply('${UNINDEXED} records') end
`;

/** Records count even if the state hash, and their version with it, is gone. */
const READ_VERSION = `${PRELUDE}
return redis.call('HGET', state, 'recordsVersion') or (health == 'empty' and '0' or '${VERSION}')`;

/** Argument: name. */
const GET = `${PRELUDE}
return redis.call('HGET', records, ARGV[1])`;

/** Arguments: cursor, count. */
const SCAN = `${PRELUDE}
return redis.call('HSCAN', records, ARGV[1], 'COUNT', ARGV[2])`;

/**
 * Arguments: the time; then for each change its name, the digest of the expected version and the text to
 * store, each empty for none. The version is set again, in case the server has lost its data.
 */
const COMMIT = `${PRELUDE}
local owners, adds = {}, false
for i = 2, #ARGV, 3 do
  local stored, expiresAt, version, owner = read(ARGV[i])
  if ARGV[i + 1] == '' then
    if stored and tonumber(expiresAt) > tonumber(ARGV[1]) then return 0 end
    adds = true
  elseif version ~= ARGV[i + 1] then return 0 end
  owners[i] = owner
end
if adds then
  if health == 'empty' then startIndexes() elseif health == 'whole' then witness() end
  redis.call('HSETNX', state, 'recordsVersion', ${VERSION})
end
-- A full server refuses a script's first write only, and never a deletion. So those come last.
for i = 2, #ARGV, 3 do
  if ARGV[i + 2] ~= '' then write(ARGV[i], ARGV[i + 2], owners[i]) end
end
for i = 2, #ARGV, 3 do
  if ARGV[i + 2] == '' then remove(ARGV[i]) end
end
return 1`;

/** Argument: name. */
const TAKE = `${PRELUDE}
return remove(ARGV[1])`;

/** Arguments: owner digest, the start of the names, a name to begin after, a limit or -1. No UTF-8 text has the byte 255. */
const LIST = `${INDEXED}
local owner, found = '(' .. ARGV[1] .. ':', {}
for _, member in ipairs(redis.call('ZRANGEBYLEX', byOwner, owner .. ARGV[3], owner .. ARGV[2] .. '\\255', 'LIMIT', 0, ARGV[4])) do
  found[#found + 1] = read(string.sub(member, #ARGV[1] + 2))
end
return found`;

/** Arguments: time, batch size. */
const PRUNE = `${INDEXED}
if health == 'whole' then witness() end
local names = redis.call('ZRANGEBYSCORE', expiry, '-inf', '(' .. ARGV[1], 'LIMIT', 0, ARGV[2])
for _, name in ipairs(names) do remove(name) end
return #names`;

export class RedisRecords implements RecordStore {
  private readonly keys: string[];

  constructor(
    private readonly redis: RedisConnection,
    private readonly key: (name: string) => string,
    private readonly losses: Losses,
  ) {
    this.keys = RECORD_KEYS.map(key);
  }

  async prepare(create: boolean): Promise<boolean> {
    const state = this.key('state');
    const found = await this.run<string>(READ_VERSION, []);
    if (checkRecordsVersion(Number(found), VERSION) === VERSION) return true;
    if (create) await this.redis.send((client) => client.hsetnx(state, 'recordsVersion', VERSION));
    return create;
  }

  async get(kind: string, id: string): Promise<StoredRecord | undefined> {
    const stored = await this.run<string | null>(GET, [`${kind} ${id}`]);
    return stored === null ? undefined : toRecord(stored);
  }

  async list(owner: string, kindPrefix: string): Promise<StoredRecord[]> {
    const found = await this.run<string[]>(LIST, [shortDigest(owner), kindPrefix, kindPrefix, -1]);
    return found.map(toRecord);
  }

  async listAfter(
    owner: string,
    kind: string,
    after: string,
    limit: number,
  ): Promise<StoredRecord[]> {
    const args = [shortDigest(owner), `${kind} `, `${kind} ${after}`, limit];
    return (await this.run<string[]>(LIST, args)).map(toRecord);
  }

  insert(record: StoredRecord, now: number): Promise<boolean> {
    return this.commit([{ ...record, next: record }], now);
  }

  replace(expected: string, next: StoredRecord): Promise<boolean> {
    return this.commit([{ ...next, expected, next }], 0);
  }

  async commit(changes: RecordChange[], now: number): Promise<boolean> {
    const args = changes.flatMap(({ kind, id, expected, next }) => [
      `${kind} ${id}`,
      expected === undefined ? '' : shortDigest(expected),
      next ? storedText(next) : '',
    ]);
    return Number(await this.run(COMMIT, [now, ...args])) === 1;
  }

  async take(kind: string, id: string): Promise<StoredRecord | undefined> {
    const stored = await this.run<string | null>(TAKE, [`${kind} ${id}`]);
    return stored === null ? undefined : toRecord(stored);
  }

  async scan(cursor = '0', limit: number): Promise<RecordPage> {
    const [next, fields] = await this.run<[string, string[]]>(SCAN, [cursor, limit]);
    return {
      records: fields
        .filter((_, index) => index % 2 === 1 && fields[index - 1] !== MARK)
        .map(toRecord),
      next: next === '0' ? undefined : next,
    };
  }

  async prune(time: number): Promise<number> {
    return Number(await this.run(PRUNE, [time, PRUNE_BATCH]));
  }

  private run<T>(script: string, args: (string | number)[]): Promise<T> {
    return this.losses.run(script, this.keys, args);
  }
}

function storedText(record: StoredRecord): string {
  const { owner, version, expiresAt } = record;
  const head = [Math.ceil(expiresAt), shortDigest(version), owner ? shortDigest(owner) : '-'];
  return `${head.join(' ')} ${JSON.stringify(record)}`;
}

export function toRecord(stored: string): StoredRecord {
  return JSON.parse(stored.slice(stored.indexOf('{'))) as StoredRecord;
}
