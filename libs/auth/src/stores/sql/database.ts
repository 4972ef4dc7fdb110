export type SqlValue = string | number | null | readonly (string | number)[];
export type Row = Record<string, unknown>;
/** Runs one statement with `$1`-style parameters. Only PostgreSQL takes arrays. */
export type Query = (sql: string, values?: readonly SqlValue[]) => Promise<Row[]>;

/** What differs between SQLite and PostgreSQL. */
export interface Database {
  /** The name of the function that gives the larger of two values. */
  readonly greatest: string;
  /** The name of the aggregate that makes a JSON array. */
  readonly jsonArray: string;
  /** A table with a row for each `value` in the JSON array `$1`. */
  readonly jsonRows: string;
  /** Goes after a column, to order it by its bytes. Empty where that is the default. */
  readonly bytewise: string;
  /** Expressions for `storeTime`, `lag` and `server` of a `RevocationPage`, or `NULL`. `s` is the state row. */
  readonly now: string;
  readonly lag: string;
  readonly server: string;
  /** Where the tables are, if the URL says. */
  readonly schema?: string;
  /** Goes after a sub-select of rows to delete, so that two pruners never wait for each other. */
  readonly skipLocked: string;
  /** Held to the end of a transaction; keeps out other instances' migrations. */
  readonly migrationLock?: string;
  /** A query that gives a row if the table named by `$1` exists. */
  readonly tableExists: string;
  /** A query that gives a row if the table named by `$1` has the column named by `$2`. */
  readonly columnExists: string;
  /** A query for the `name` of each usable index on the tables named by `$1` and `$2`. */
  readonly indexesOf: string;
  readonly query: Query;
  /** Commits if `work` resolves. `work` may be run more than once. */
  transaction<T>(work: (query: Query) => Promise<T>): Promise<T>;
  /** Runs `work` once. All its reads see one instant, and hold up no writer. */
  snapshot<T>(work: (query: Query) => Promise<T>): Promise<T>;
  /** Puts all that is committed into the database's one file. */
  checkpoint?(): Promise<void>;
  /** Runs a CREATE INDEX, unless that would hold up writes to `table` for long. */
  buildIndex(table: string, statement: string): Promise<void>;
  /** Runs an ALTER TABLE, and fails if it would have to wait long for the table. */
  alter(statement: string): Promise<unknown>;
  close(): Promise<void>;
}

/** What goes before the name of a table. */
export function tablePrefix({ schema }: Database, prefix: string): string {
  return schema === undefined ? prefix : `"${schema}".${prefix}`;
}

const NUMBERS = ['disabled', 'email_verified', 'access_expires_at', 'expires_at', 'hits'];

/** An INSERT of any number of rows. `$1` is a JSON array of arrays of values. */
export function insertRows({ jsonRows }: Database, table: string, columns: string[]): string {
  const values = columns.map(
    (column, index) =>
      `CAST(value ->> ${index} AS ${NUMBERS.includes(column) ? 'BIGINT' : 'TEXT'})`,
  );
  // Without a WHERE, SQLite takes a following ON for part of a join.
  return `INSERT INTO ${table} (${columns.join(', ')}) SELECT ${values.join(', ')} FROM ${jsonRows} WHERE true`;
}
