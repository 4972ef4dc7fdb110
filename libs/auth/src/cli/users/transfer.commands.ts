import { open, rm } from 'node:fs/promises';
import { MAX_PAGE } from '../../accounts/users/account-query.js';
import type { KnownUser } from '../../accounts/users/read-user.js';
import { messageOf, quote } from '../../common/values.js';
import type { CoreServices } from '../../module/core-services.js';
import { CliError, type Command, EXIT, type Invocation, usageError } from '../command.js';
import { checkAppSeesAccounts, infoOf, withSharedStore } from '../context.js';
import { Progress } from '../progress.js';
import { note } from '../terminal.js';
import { CSV_HEADER, csvRow, jsonRow } from './account-row.js';
import { Importer, type Problem } from './importer.js';
import { RowReader } from './row-reader.js';

const text = { type: 'string' } as const;
const MAX_PROBLEMS_KEPT = 1000;

interface Format {
  head: string;
  row(user: KnownUser, index: number): string;
  tail: string;
}

const FORMATS = new Map<string, Format>([
  ['csv', { head: `${CSV_HEADER}\n`, row: (user) => `${csvRow(user)}\n`, tail: '' }],
  ['jsonl', { head: '', row: (user) => `${jsonRow(user)}\n`, tail: '' }],
  [
    'json',
    { head: '[', row: (user, index) => `${index ? ',' : ''}\n${jsonRow(user)}`, tail: '\n]\n' },
  ],
]);

export const importUsers: Command = {
  usage: 'users import FILE [--dry-run] [--encoding NAME]',
  summary: 'Add accounts from CSV or JSON Lines, with their password hashes',
  help: 'It reads email and, if present, id, password_hash, roles, email_verified and disabled.\nAn account that is there already is left as it is. Bad rows are named, and the others are imported.',
  flags: { 'dry-run': { type: 'boolean' }, encoding: text, operator: text },
  maxWords: 1,
  run(invocation) {
    const [path] = invocation.words;
    if (path === undefined) throw usageError('Name the file to import.');
    const [dryRun, info] = [invocation.has('dry-run'), infoOf(invocation)];
    const reader = new RowReader(path, invocation.text('encoding'));
    const problems: Problem[] = [];
    const report = (problem: Problem): void => {
      note(`Line ${problem.line}: ${problem.cause}`);
      if (problems.length < MAX_PROBLEMS_KEPT) problems.push(problem);
    };
    const use = async (core: CoreServices): ReturnType<Command['run']> => {
      if (core.users.isAppsOwn)
        throw usageError(
          'This makes built-in accounts, which an app with its own "users" does not see.',
        );
      await checkAppSeesAccounts(core);
      const importer = new Importer(core, dryRun, report);
      const { counts } = importer;
      try {
        await importer.run(reader);
      } finally {
        if (!dryRun && counts.created > 0)
          core.audit.record({ type: 'accounts.imported', count: counts.created }, info);
      }
      const ignoredColumns = [...reader.ignored];
      if (ignoredColumns.length > 0) note(`Not read: ${ignoredColumns.map(quote).join(', ')}.`);
      return {
        lines: [
          `${dryRun ? 'Would create' : 'Created'}: ${counts.created}. Already there: ${counts.existing}. Refused: ${counts.refused}.`,
        ],
        data: { dryRun, ...counts, problems, ignoredColumns },
        exitCode: counts.refused > 0 ? EXIT.refused : EXIT.ok,
      };
    };
    return withSharedStore(invocation, use, { mayCreate: true });
  },
};

export const exportUsers: Command = {
  usage: 'users export [FILE] [--format csv|jsonl|json]',
  summary: 'Write all accounts, with their password hashes, as "users import" reads them',
  help: 'Without FILE it writes to standard output. It never overwrites a file.',
  flags: { format: text, out: text, operator: text },
  maxWords: 1,
  run(invocation) {
    const path = invocation.words[0] ?? invocation.text('out');
    const [format, info] = [formatFor(invocation, path), infoOf(invocation)];
    return withSharedStore(invocation, async (core) => {
      await core.users.require('listAccounts');
      const writeTo = (write: Write): Promise<number> => writeAll(core, format, write);
      const count = await (path === undefined ? writeTo(toOutput) : intoFile(path, writeTo));
      core.audit.record({ type: 'accounts.exported', count }, info);
      if (await core.records.prepare(false))
        note(
          'Second factors, passkeys, links and API keys are not exported. "store copy" takes them.',
        );
      if (path === undefined) return { lines: [], data: undefined };
      return { lines: [`Exported to ${path}: ${count}.`], data: { exported: count, file: path } };
    });
  },
};

type Write = (text: string) => Promise<unknown>;

function formatFor(invocation: Invocation, path: string | undefined): Format {
  const byName = /\.(jsonl|ndjson|json)$/i.exec(path ?? '')?.[1]?.toLowerCase();
  const implied = path === undefined && invocation.has('json') ? 'json' : (byName ?? 'csv');
  const format = FORMATS.get(invocation.text('format') ?? implied.replace('ndjson', 'jsonl'));
  if (!format) throw usageError('--format must be csv, jsonl or json.');
  return format;
}

async function writeAll({ users }: CoreServices, format: Format, write: Write): Promise<number> {
  const progress = new Progress('accounts written');
  let count = 0;
  let cursor: string | undefined;
  await write(format.head);
  do {
    const page = await users.list({ cursor, limit: MAX_PAGE });
    await write(page.users.map((user) => format.row(user, count++)).join(''));
    progress.add(page.users.length);
    cursor = page.next;
  } while (cursor !== undefined);
  await write(format.tail);
  progress.end();
  return count;
}

const toOutput: Write = (part) => new Promise((done) => process.stdout.write(part, done));

/** Only its owner can read the file, and a half-written one does not stay to pass for whole. */
async function intoFile(path: string, fill: (write: Write) => Promise<number>): Promise<number> {
  const file = await open(path, 'wx', 0o600).catch((error: NodeJS.ErrnoException) => {
    const cause = error.code === 'EEXIST' ? 'it exists already' : messageOf(error);
    throw new CliError(EXIT.refused, `Cannot write ${path}: ${cause}.`);
  });
  try {
    return await fill((part) => file.appendFile(part)).finally(() => file.close());
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  }
}
