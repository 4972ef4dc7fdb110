import { existsSync, realpathSync } from 'node:fs';
import { MINUTE, SECOND } from '../common/clock.js';
import {
  SettingsError,
  SettingsReader,
  type SettingsSource,
} from '../common/config/settings-reader.js';
import { readStoreSettings, type StoreSettings } from '../common/config/store-settings.js';
import { messageOf } from '../common/values.js';
import {
  addRevocations,
  CopyRefusal,
  copyStore,
  type Progress,
} from '../stores/copy/copy-store.js';
import { openStore, type OpenStore, type StoreOption } from '../stores/open-store.js';
import type { SchemaSettings } from '../stores/sql/migrations.js';
import {
  CliError,
  type Command,
  EXIT,
  type Invocation,
  type Report,
  usageError,
} from './command.js';
import { loadOptions, loadSource } from './context.js';
import { note } from './terminal.js';

const USAGE = 'store copy [FROM] TO [--revocations-only]';

interface Side {
  role: 'source' | 'target';
  settings: StoreSettings;
  option?: StoreOption;
}

/** No message quotes a URL, which may hold a password. Without a `url` it is the app's store. */
function readSide(
  role: Side['role'],
  source: SettingsSource,
  given: { url?: string; prefix?: string; option?: StoreOption },
): Side {
  const variable = /^env:(\w+)$/.exec(given.url ?? '')?.[1];
  const url = variable === undefined ? given.url : source(variable);
  if (given.url !== undefined && !url) throw usageError(`The ${role}'s URL is empty or not set.`);
  const own = new Map<string, unknown>();
  if (url) own.set('AUTH_STORE_URL', url).set('AUTH_STORE_URL_FILE', undefined);
  if (url) own.set('AUTH_STORE_POOL_SIZE', undefined);
  if (given.prefix !== undefined) own.set('AUTH_STORE_PREFIX', given.prefix);
  const option = url ? undefined : given.option;
  const reader = new SettingsReader((name) => (own.has(name) ? own.get(name) : source(name)));
  const settings = readStoreSettings(reader, false, option !== undefined);
  try {
    reader.assertValid();
  } catch (error) {
    if (own.size === 0 || !(error instanceof SettingsError)) throw error;
    const problems = error.problems.join(' ').replaceAll('AUTH_STORE_URL', 'its URL');
    throw usageError(`The ${role} is not valid: ${problems}`);
  }
  const { kind, target } = settings.location;
  if (!option && (kind === 'memory' || target === ':memory:'))
    throw new CliError(
      url ? EXIT.usage : EXIT.settings,
      `The ${role} is a memory store, which exists only inside one process. Name another, such as sqlite:data/auth.db.`,
    );
  return { role, option, settings: { ...settings, timeout: MINUTE, serverless: false } };
}

async function readSides(invocation: Invocation): Promise<[Side, Side]> {
  const [verb, ...urls] = invocation.words;
  const to = invocation.text('to') ?? urls.pop();
  const from = invocation.text('from') ?? urls.pop();
  if (verb !== 'copy' || to === undefined || urls.length > 0)
    throw usageError(`Usage: nest-gatehouse ${USAGE}`);
  const settings = await loadSource(invocation);
  const { store: option } = await loadOptions(invocation);
  const prefix = invocation.text('from-prefix');
  const source = readSide('source', settings, { url: from, prefix, option });
  const target = readSide('target', settings, { url: to, prefix: invocation.text('to-prefix') });
  if (!source.option && placeOf(source) === placeOf(target))
    throw usageError('The source and the target are the same store.');
  return [source, target];
}

/** Two names for one server are not noticed here. The target is then refused for not being empty. */
function placeOf({ settings: { location, prefix } }: Side): string {
  const { kind, target } = location;
  return `${prefix} ${kind === 'sqlite' && existsSync(target) ? realpathSync(target) : target}`;
}

async function using<T>(
  { role, settings, option }: Side,
  how: Omit<SchemaSettings, 'prefix'>,
  use: (opened: OpenStore) => Promise<T>,
): Promise<T> {
  const opened = await openStore({ ...settings, ...how }, option).catch((error: unknown) => {
    const cause = messageOf(error)
      .replace(/ (A relative|To make a new store).*/, '')
      .replace('AUTH_STORE_URL and AUTH_STORE_PREFIX', 'the URL and the prefix');
    throw new CliError(EXIT.unavailable, `The ${role}: ${cause}`);
  });
  try {
    return await use(opened);
  } finally {
    await opened.close();
  }
}

/** One line as each kind begins, and one a second after that. */
function progressNotes(): Progress {
  let last = { step: '', at: 0 };
  return (phase, kind, count) => {
    const now = { step: phase + kind, at: performance.now() };
    if (count === 0 || (now.step === last.step && now.at - last.at < SECOND)) return;
    last = now;
    note(`${phase} ${kind}: ${count.toLocaleString('en-US')}…`);
  };
}

async function copy(source: OpenStore, target: OpenStore, isWhole: boolean): Promise<Report> {
  const names = { from: source.name, to: target.name };
  const way = `from ${names.from} to ${names.to}`;
  if (!isWhole) {
    const revocations = await addRevocations(source.store, target.store, progressNotes());
    const data = { ...names, copied: { revocations }, verified: true };
    return { lines: [`Revocations added ${way}: ${revocations}.`], data };
  }
  const result = await copyStore(source.store, target.store, progressNotes());
  const late = `The source is in use. Its ${result.lateRevocations} newest revocations were added; its other writes since the copy began may be missing.`;
  return {
    lines: [
      `Copied ${way}, and verified:`,
      ...Object.entries(result.copied).map(([kind, count]) => `${kind.padEnd(12)} ${count}`),
      ...(result.lateRevocations > 0 ? [late] : []),
    ],
    data: { ...names, ...result, verified: true },
  };
}

export const store: Command = {
  usage: USAGE,
  summary: 'Copy a whole store into an empty one: a backup, a restore or a move',
  help: `FROM and TO are store URLs, or env:NAME for one in a variable, and may be given as --from and --to.
FROM defaults to the app's store. --from-prefix and --to-prefix default to AUTH_STORE_PREFIX.
--revocations-only adds the source's revocations to a store that is in use.`,
  flags: {
    from: { type: 'string' },
    to: { type: 'string' },
    'from-prefix': { type: 'string' },
    'to-prefix': { type: 'string' },
    'revocations-only': { type: 'boolean' },
  },
  maxWords: 3,
  async run(invocation) {
    const [from, to] = await readSides(invocation);
    const isWhole = !invocation.has('revocations-only');
    // The source first, so that a mistyped one leaves no new target behind.
    return using(from, { migrate: false }, (source) =>
      using(to, { migrate: isWhole, separate: true, unfinished: isWhole }, (target) =>
        copy(source, target, isWhole).catch((error: unknown) => {
          if (error instanceof CopyRefusal) throw error;
          const text = `The copy is not finished, so run it again. A store failed: ${messageOf(error)}`;
          throw new CliError(EXIT.unavailable, text);
        }),
      ),
    );
  },
};
