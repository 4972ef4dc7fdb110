/** A feature's data. Plain JSON; times are milliseconds since 1970. */
export interface StoredRecord {
  /** Up to 64 of `a-z`, `0-9`, `:` and `-`. With `id` it names the record. */
  kind: string;
  /** Up to 512 characters, none of them a control character. */
  id: string;
  /** A user's id, other text without a NUL, or `''` for a record that is never listed. It does not change. */
  owner: string;
  /** New at every write. */
  version: string;
  expiresAt: number;
  data: Record<string, unknown>;
  /** Encrypted with `AUTH_DATA_KEYS`. */
  secret?: string;
}

export interface RecordPage {
  records: StoredRecord[];
  /** The cursor of the next page, unless this is the last. */
  next?: string;
}

/** One part of a `commit`. It has `expected`, `next` or both. */
export interface RecordChange {
  kind: string;
  id: string;
  /** The version that must be stored. Without it, no record of that name may expire after `now`. */
  expected?: string;
  /** Without it, the record is deleted. */
  next?: StoredRecord;
}

/** Reads may give records that have expired. `recordContract` in `nest-gatehouse/testing` checks one. */
export interface RecordStore {
  /**
   * Whether the store can take records. With `create`, it first makes what that needs. Its version is
   * apart from the store's, which older releases must still find as they left it.
   */
  prepare?(create: boolean): Promise<boolean>;
  get(kind: string, id: string): Promise<StoredRecord | undefined>;
  /** An owner's records whose kind starts with `kindPrefix`, in any order. */
  list(owner: string, kindPrefix: string): Promise<StoredRecord[]>;
  /** False, with nothing changed, if one of that name expires after `now`. Of racers, exactly one gets true. */
  insert(record: StoredRecord, now: number): Promise<boolean>;
  /** False, with nothing changed, unless the stored version is `expectedVersion`. */
  replace(expectedVersion: string, next: StoredRecord): Promise<boolean>;
  /** Deletes and returns the record atomically. Of racers, exactly one gets it. */
  take(kind: string, id: string): Promise<StoredRecord | undefined>;
  /** All records, about `limit` at a time. One that stays throughout comes at least once. */
  scan(cursor: string | undefined, limit: number): Promise<RecordPage>;
  /** Deletes one bounded batch of what expired before `time`, and returns how many. */
  prune(time: number): Promise<number>;
  /**
   * Makes all of the changes in one atomic act. False, with nothing changed, if any record is not as
   * expected. Each names another record. `organizations()` needs this method and the next.
   */
  commit?(changes: RecordChange[], now: number): Promise<boolean>;
  /**
   * The first `limit` of an owner's records of exactly this kind whose ids come after `after`, which is
   * `''` at first. Any fixed order of ids will do. The cost must not grow with the number of records.
   */
  listAfter?(owner: string, kind: string, after: string, limit: number): Promise<StoredRecord[]>;
}
