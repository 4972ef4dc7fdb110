import { randomUUID } from 'node:crypto';
import type { AccountRecord } from '../../accounts/users/account.store.js';
import { spellingsOf } from '../../accounts/users/logins.js';
import { AuthError } from '../../common/auth-error.js';
import type { CoreServices } from '../../module/core-services.js';
import { Progress } from '../progress.js';
import { type ImportedAccount, readAccount } from './account-row.js';
import { Repeats } from './repeats.js';
import type { Row, RowReader } from './row-reader.js';

const BATCH = 500;
const LOOK_UPS_AT_ONCE = 10;

export interface Problem {
  line: number;
  cause: string;
}
interface Candidate {
  line: number;
  account: ImportedAccount;
}
type Outcome = 'created' | 'existing' | Problem;

/** Adds a file's accounts to the store. It changes none that is there, so a run can be repeated. */
export class Importer {
  readonly counts = { created: 0, existing: 0, refused: 0 };
  private readonly repeats = new Repeats();

  constructor(
    private readonly core: Pick<CoreServices, 'store' | 'monitor' | 'users' | 'options'>,
    private readonly isDryRun: boolean,
    private readonly report: (problem: Problem) => void,
  ) {}

  /** The first reading also makes sure that nothing is written from a file which cannot be read to its end. */
  async run(reader: RowReader): Promise<void> {
    await inBatches(reader, 'rows checked', (rows) => {
      for (const row of rows.map((each) => this.read(each)))
        if ('account' in row) for (const [, key] of keysOf(row.account)) this.repeats.note(key);
    });
    await inBatches(reader, this.isDryRun ? 'rows tried' : 'rows imported', (rows) =>
      this.add(rows),
    );
  }

  private read(row: Row): Candidate | Problem {
    const { line } = row;
    if ('fault' in row) return { line, cause: row.fault };
    try {
      return { line, account: readAccount(row.fields, this.core.options.accounts ?? {}) };
    } catch (error) {
      if (error instanceof AuthError) return { line, cause: error.message };
      throw error;
    }
  }

  private unlessRepeated(row: Candidate | Problem): Candidate | Problem {
    if (!('account' in row)) return row;
    for (const [name, key] of keysOf(row.account)) {
      const first = this.repeats.lineBefore(key, row.line);
      if (first) return { line: row.line, cause: `Line ${first} has the same ${name}.` };
    }
    return row;
  }

  private async add(batch: Row[]): Promise<void> {
    const rows = batch.map((row) => this.unlessRepeated(this.read(row)));
    const written = await this.writeInBulk(rows.filter((row) => 'account' in row));
    this.counts.created += written.size;
    const rest = rows.filter((row) => !written.has(row));
    for (let start = 0; start < rest.length; start += LOOK_UPS_AT_ONCE) {
      const some = rest.slice(start, start + LOOK_UPS_AT_ONCE);
      for (const outcome of await Promise.all(some.map((row) => this.addOne(row)))) {
        this.counts[typeof outcome === 'string' ? outcome : 'refused']++;
        if (typeof outcome !== 'string') this.report(outcome);
      }
    }
  }

  /** The store cannot tell that an address is taken under its other spelling, so those are left out. */
  private async writeInBulk(rows: Candidate[]): Promise<Set<object>> {
    const { store, monitor } = this.core;
    const plain = rows.filter(({ account }) => spellingsOf(account.login).length === 1);
    if (this.isDryRun || plain.length === 0) return new Set();
    const records = plain.map(({ account }) => recordOf(account));
    const created = await monitor.call(async () => store.createAccounts?.(records));
    return new Set(plain.filter((_, index) => created?.[index]));
  }

  private async addOne(row: Candidate | Problem): Promise<Outcome> {
    if (!('account' in row)) return row;
    const { store, monitor, users } = this.core;
    const { line, account } = row;
    const taken = { line, cause: 'An account with another id has this address.' };
    const holder = await users.findByLogin(account.login);
    if (holder) return account.id === undefined || account.id === holder.id ? 'existing' : taken;
    if (account.id !== undefined && (await users.findById(account.id)))
      return { line, cause: 'An account with another address has this id.' };
    if (this.isDryRun) return 'created';
    return (await monitor.call(() => store.createAccount(recordOf(account)))) ? 'created' : taken;
  }
}

async function inBatches(
  reader: RowReader,
  what: string,
  use: (rows: Row[]) => unknown,
): Promise<void> {
  const progress = new Progress(what);
  for await (const rows of reader.batches()) {
    for (let start = 0; start < rows.length; start += BATCH)
      await use(rows.slice(start, start + BATCH));
    progress.add(rows.length);
  }
  progress.end();
}

function keysOf({ id, login }: ImportedAccount): [name: string, key: string][] {
  const address: [string, string] = ['address', `@${login.normal}`];
  return id === undefined ? [address] : [address, ['id', `#${id}`]];
}

function recordOf(account: ImportedAccount): AccountRecord {
  const { id = randomUUID(), email, passwordHash, roles, emailVerified, disabled } = account;
  return { id, email, passwordHash, roles, emailVerified, disabled };
}
