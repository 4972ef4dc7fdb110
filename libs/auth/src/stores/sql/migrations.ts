import { checkSchemaVersion, UNFINISHED_COPY } from '../auth.store.js';
import { type Database, type Query, tablePrefix } from './database.js';

/** Entry N takes the schema from version N to N + 1. A released entry is never edited. */
const MIGRATIONS: ((ofTables: string, ofIndexes: string) => string[])[] = [
  (p, i) => [
    `CREATE TABLE ${p}state (id INTEGER PRIMARY KEY, schema_version INTEGER NOT NULL, log_head BIGINT NOT NULL, signing_key TEXT)`,
    `INSERT INTO ${p}state (id, schema_version, log_head) VALUES (1, 0, 0)`,
    `CREATE TABLE ${p}sessions (id TEXT PRIMARY KEY, user_id TEXT NOT NULL, token_digest TEXT NOT NULL,
       access_expires_at BIGINT NOT NULL, expires_at BIGINT NOT NULL, record TEXT NOT NULL)`,
    `CREATE INDEX ${i}sessions_user ON ${p}sessions (user_id)`,
    `CREATE TABLE ${p}revocations (id TEXT PRIMARY KEY, log_position BIGINT NOT NULL UNIQUE, expires_at BIGINT NOT NULL, cutoff BIGINT NOT NULL)`,
    `CREATE TABLE ${p}accounts (id TEXT PRIMARY KEY, email TEXT NOT NULL UNIQUE, password_hash TEXT NOT NULL,
       roles TEXT NOT NULL, disabled INTEGER NOT NULL, email_verified INTEGER NOT NULL)`,
    `CREATE TABLE ${p}tickets (id TEXT PRIMARY KEY, user_id TEXT NOT NULL, binding TEXT NOT NULL, expires_at BIGINT NOT NULL)`,
    `CREATE TABLE ${p}counters (id TEXT PRIMARY KEY, hits BIGINT NOT NULL, expires_at BIGINT NOT NULL)`,
    ...['sessions', 'revocations', 'tickets', 'counters'].map(
      (table) => `CREATE INDEX ${i}${table}_expiry ON ${p}${table} (expires_at)`,
    ),
  ],
];

export const SCHEMA_VERSION = MIGRATIONS.length;

export interface SchemaSettings {
  prefix: string;
  migrate: boolean;
  /** A new store in the URL's schema is wanted, though the default schema has one. */
  separate?: boolean;
  /** The store may be what an unfinished copy has left. */
  unfinished?: boolean;
}

/** An up-to-date schema is only read, so the app's database role needs no right to change one. */
export async function ensureSchema(
  database: Database,
  { prefix: name, migrate, separate, unfinished }: SchemaSettings,
): Promise<void> {
  const prefix = tablePrefix(database, name);
  const version = async (query: Query): Promise<number> => {
    const exists = (await query(database.tableExists, [`${name}state`])).length > 0;
    const found = exists
      ? Number((await query(`SELECT schema_version FROM ${prefix}state`))[0]?.schema_version)
      : 0;
    if (Number.isNaN(found))
      throw new Error(`the table ${prefix}state has lost its row. Restore it from a backup.`);
    if (unfinished && found === UNFINISHED_COPY) return SCHEMA_VERSION;
    checkSchemaVersion(found, MIGRATIONS.length, migrate);
    return found;
  };
  if ((await version(database.query)) === MIGRATIONS.length) return;
  await database.transaction(async (query) => {
    if (database.migrationLock) await query(database.migrationLock);
    if (database.schema !== undefined && (await version(query)) === 0) {
      if (!separate) await checkNotElsewhere(query, name, database.schema);
      await createSchema(query, database.schema);
    }
    for (const statement of MIGRATIONS.slice(await version(query)).flatMap((migration) =>
      migration(prefix, name),
    ))
      await query(statement);
    await query(`UPDATE ${prefix}state SET schema_version = $1`, [MIGRATIONS.length]);
  });
}

/** A store made while the URL's schema was not heeded is in the default one. An empty store beside it would undo every logout. */
async function checkNotElsewhere(query: Query, prefix: string, schema: string): Promise<void> {
  const [found] = await query(
    `SELECT schemaname FROM pg_catalog.pg_tables WHERE tablename = $1 AND schemaname = ANY (current_schemas(false))
       AND has_table_privilege(format('%I.%I', schemaname, tablename), 'SELECT')`,
    [`${prefix}state`],
  );
  if (!found) return;
  const tables = ['accounts', 'sessions', 'revocations'];
  const [row] = await query(
    `SELECT 1 WHERE ${tables.map((table) => `EXISTS (SELECT FROM ${prefix}${table})`).join(' OR ')}`,
  );
  if (row)
    throw new Error(
      `AUTH_STORE_URL names the schema "${schema}", which has no store, and "${found.schemaname as string}" has one in use. If that is this app's, take the schema out of the URL, or move its ${prefix}* tables. To make a new, empty store, run: npx nest-gatehouse migrate --separate`,
    );
}

/** IF NOT EXISTS would ask for the right to create one even where it exists. */
async function createSchema(query: Query, schema: string): Promise<void> {
  const found = await query('SELECT 1 FROM pg_catalog.pg_namespace WHERE nspname = $1', [schema]);
  if (found.length === 0) await query(`CREATE SCHEMA "${schema}"`);
}

export async function hasNameColumn(database: Database, name: string): Promise<boolean> {
  return (await database.query(database.columnExists, [`${name}accounts`, 'name'])).length > 0;
}

/** Older releases refuse a newer schema but ignore a column, so this one is no part of the schema's version. */
export async function addNameColumn(database: Database, name: string): Promise<void> {
  if (await hasNameColumn(database, name)) return;
  await database.alter(`ALTER TABLE ${tablePrefix(database, name)}accounts ADD COLUMN name TEXT`);
}
