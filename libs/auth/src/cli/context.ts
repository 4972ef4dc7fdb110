import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ConfigModule, ConfigService } from '@nestjs/config';
import type { Type } from '@nestjs/common';
import type { UserDirectory } from '../accounts/users/user-directory.js';
import type { AuditEvent, RequestInfo } from '../common/audit/audit-event.js';
import { eventLine } from '../common/audit/sinks.js';
import { STDOUT } from '../common/audit/stdout-sink.js';
import type { SettingsSource } from '../common/config/settings-reader.js';
import { readTextFile } from '../common/config/text-file.js';
import { isRecord, messageOf, parseObject } from '../common/values.js';
import { readProfile } from '../module/app-profile.js';
import type { AuthOptions } from '../module/auth.options.js';
import { dependenciesOf } from '../module/binding/dependency-checks.js';
import type { Provider } from '../module/binding/handlers.js';
import { type Configuration, configure } from '../module/configuration.js';
import { type CoreServices, openForCommand } from '../module/core-services.js';
import { CliError, EXIT, type Invocation, usageError } from './command.js';
import { note } from './terminal.js';

/** The environment over the `.env` file, by the same code that the app uses. */
export async function loadSource(invocation: Invocation): Promise<SettingsSource> {
  const envFilePath = invocation.text('env');
  if (envFilePath !== undefined && !existsSync(envFilePath))
    throw usageError(`There is no file ${envFilePath}.`);
  try {
    await ConfigModule.forRoot({ envFilePath });
  } catch (error) {
    throw new CliError(EXIT.settings, messageOf(error));
  }
  const config = new ConfigService();
  return (name) => config.get<unknown>(name);
}

export async function loadOptions(invocation: Invocation): Promise<AuthOptions> {
  const path = invocation.text('options');
  if (path === undefined) return {};
  let options: unknown;
  try {
    options = path.endsWith('.json')
      ? parseObject(readTextFile(path).text)
      : await import(pathToFileURL(resolve(path)).href);
  } catch (error) {
    throw usageError(`Cannot load --options ${path}: ${messageOf(error)}`);
  }
  // A compiled CommonJS module has its default export inside another.
  while (isRecord(options) && 'default' in options) options = options.default;
  if (!isRecord(options) || Symbol.toStringTag in options)
    throw usageError(
      '--options must name a JSON object, or a module whose default export is the options.',
    );
  return options;
}

export async function loadConfiguration(
  invocation: Invocation,
  key?: 'keyless',
): Promise<Configuration> {
  const source = await loadSource(invocation);
  const options = await loadOptions(invocation);
  const echo = {
    write: (events: AuditEvent[]): void =>
      events.forEach((event) => note(`audit ${eventLine(event)}`)),
  };
  const configuration = configure(
    source,
    { ...options, audit: { sinks: [echo, ...(options.audit?.sinks ?? [])] } },
    invocation.text('env'),
    key,
  );
  const { settings } = configuration;
  // Standard output is for the command's result, and `echo` shows the events.
  const auditFile = settings.auditFile === STDOUT ? undefined : settings.auditFile;
  return { ...configuration, settings: { ...settings, auditFile } };
}

/** The command line has no Nest app to inject from. */
function construct(type: Type<UserDirectory>): UserDirectory {
  if (type.length === 0 && dependenciesOf({ metatype: type } as Provider).length === 0)
    return new type();
  throw usageError(
    `${type.name} has dependencies, which only the app can inject. In the --options file, make an instance: export default { users: new ${type.name}(…) }. Or call AccountService from a script of the app's.`,
  );
}

/** For a command that adds accounts, which an app with users of its own would never see. */
export async function checkAppSeesAccounts({ users, records }: CoreServices): Promise<void> {
  if (users.isAppsOwn || !(await readProfile(records))?.hasOwnUsers) return;
  throw new CliError(
    EXIT.refused,
    'The app on this store has its own "users" directory, so it would not see a built-in account. Give that directory with --options FILE, or add the user to your own table.',
  );
}

export async function withCore<T>(
  configuration: Configuration,
  use: (core: CoreServices) => Promise<T>,
): Promise<T> {
  const { users } = configuration.options;
  let made: UserDirectory | undefined;
  const directory =
    users &&
    ((): UserDirectory => (made ??= typeof users === 'function' ? construct(users) : users));
  const core = await openForCommand(configuration, directory).catch((error: unknown) => {
    throw new CliError(EXIT.unavailable, messageOf(error));
  });
  try {
    return await use(core);
  } finally {
    await core.close();
  }
}

export function isMemoryStore({ settings, options }: Configuration): boolean {
  return options.store === undefined && settings.store.location.kind === 'memory';
}

/** A store that does not exist yet is not the app's: a revocation written there would change nothing. */
export function withoutMigrating(configuration: Configuration): Configuration {
  const { settings } = configuration;
  return {
    ...configuration,
    settings: { ...settings, store: { ...settings.store, migrate: false } },
  };
}

/** For commands whose work would vanish with this process on the memory store. */
export async function withSharedStore<T>(
  invocation: Invocation,
  use: (core: CoreServices) => Promise<T>,
  { mayCreate = false } = {},
): Promise<T> {
  const configuration = await loadConfiguration(invocation);
  if (isMemoryStore(configuration)) {
    throw new CliError(
      EXIT.settings,
      "This needs the app's store, and a memory store exists only inside the app. Set AUTH_STORE_URL, for example to sqlite:data/auth.db.",
    );
  }
  return withCore(mayCreate ? configuration : withoutMigrating(configuration), use);
}

export function operatorOf(invocation: Invocation): string {
  try {
    return invocation.text('operator') ?? userInfo().username;
  } catch {
    throw usageError('This system user has no name, so --operator is required.');
  }
}

/** Who ran the command, for its audit events. */
export function infoOf(invocation: Invocation): RequestInfo {
  return { method: 'CLI', operator: operatorOf(invocation) };
}

/** An account's id for `--user ID` or `--email ADDRESS`. */
export async function chosenUser(
  invocation: Invocation,
  core: CoreServices,
): Promise<string | undefined> {
  const email = invocation.text('email');
  if (email === undefined) return invocation.text('user');
  const account = await core.accounts.find(email);
  if (!account) throw new CliError(EXIT.refused, 'There is no account with that address.');
  return account.id;
}
