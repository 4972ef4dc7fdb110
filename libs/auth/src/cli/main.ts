#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { Logger } from '@nestjs/common';
import { AuthError } from '../common/auth-error.js';
import { SettingsError } from '../common/config/settings-reader.js';
import { messageOf } from '../common/values.js';
import {
  CliError,
  type Command,
  EXIT,
  type Invocation,
  type Report,
  usageError,
} from './command.js';
import { init } from './init/init.command.js';
import { note, plain } from './terminal.js';

/** `init` names the peers that are missing, so it must not load them as the other commands do. */
const COMMANDS =
  process.argv[2] === 'init' ? new Map([['init', init]]) : (await import('./commands.js')).COMMANDS;

/** Not "--env-file": Node takes that flag for itself, wherever it stands. */
const COMMON_FLAGS = {
  json: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  env: { type: 'string' },
  options: { type: 'string' },
} as const;

const COMMON_HELP = `
--env FILE       the settings file; the default is .env, and the environment wins over it
--options FILE   the module's options (issuers, claims, …), as JSON or a module's default export
--json           print the result as JSON
--help           describe a command

Exit codes: 0 done, 1 refused or a check failed, 2 wrong usage, 3 bad settings, 4 store or issuer down.`;

function help(command?: Command): Report {
  const body = command
    ? [
        `Usage: nest-gatehouse ${command.usage}`,
        '',
        `${command.summary}.`,
        ...(command.help ? [command.help] : []),
      ]
    : [
        'Usage: nest-gatehouse COMMAND',
        '',
        ...[...COMMANDS].map(([name, { summary }]) => `${name.padEnd(20)} ${summary}`),
      ];
  return { lines: [...body, COMMON_HELP], data: { help: [...body, COMMON_HELP].join('\n') } };
}

function parse(command: Command, args: string[]): Invocation {
  let parsed: { values: Record<string, unknown>; positionals: string[] };
  try {
    parsed = parseArgs({
      args,
      options: { ...COMMON_FLAGS, ...command.flags },
      allowPositionals: true,
    });
  } catch (error) {
    throw usageError(`${messageOf(error).split('. ')[0]}. Usage: nest-gatehouse ${command.usage}`);
  }
  const { values, positionals } = parsed;
  if (positionals.length > command.maxWords)
    throw usageError(`Too many arguments. Usage: nest-gatehouse ${command.usage}`);
  return {
    words: positionals,
    text: (flag) => values[flag] as string | undefined,
    has: (flag) => values[flag] === true,
  };
}

/** A command's name is one word or two. */
function split(words: string[]): [Command | undefined, args: string[]] {
  const length = COMMANDS.has(words.slice(0, 2).join(' ')) ? 2 : 1;
  return [COMMANDS.get(words.slice(0, length).join(' ')), words.slice(length)];
}

async function run(words: string[]): Promise<Report> {
  const [name = '', ...rest] = words;
  if (['', 'help', '--help', '-h'].includes(name))
    return { ...help(split(rest)[0]), exitCode: name === '' ? EXIT.usage : EXIT.ok };
  const [command, args] = split(words);
  if (!command) {
    const names = [...COMMANDS.keys()];
    const group = names.filter((each) => each.startsWith(`${name} `));
    if (group.length > 0 && ['--help', '-h'].includes(rest[0] ?? '')) return help();
    // Not echoed: it may be a token given without "inspect".
    throw usageError(
      `The command must be one of ${(group.length > 0 ? group : names).join(', ')}.`,
    );
  }
  const invocation = parse(command, args);
  return invocation.has('help') ? help(command) : command.run(invocation);
}

function asCliError(error: unknown): CliError {
  if (error instanceof CliError) return error;
  if (error instanceof SettingsError) return new CliError(EXIT.settings, error.message);
  if (!(error instanceof AuthError)) return new CliError(EXIT.refused, messageOf(error));
  const codes: Record<string, number> = {
    invalid_request: EXIT.usage,
    auth_unavailable: EXIT.unavailable,
  };
  return new CliError(
    codes[error.code] ?? EXIT.refused,
    [error.message, error.details.detail].filter(Boolean).join(' Cause: '),
  );
}

const print = (text: string): void => void process.stdout.write(`${plain(text)}\n`);
const json = process.argv.includes('--json');
const logLine = (message: unknown): void => note(String(message));
// Store and issuer faults are the command's own result; other warnings must stay off standard output.
Logger.overrideLogger({ log: () => undefined, error: () => undefined, warn: logLine });
// As when piped into `head`.
process.stdout.on('error', () => process.exit());

try {
  const report = await run(process.argv.slice(2));
  // A command without data has written its result by itself.
  if (report.data !== undefined)
    print(json ? JSON.stringify(report.data, undefined, 2) : report.lines.join('\n'));
  process.exitCode = report.exitCode ?? EXIT.ok;
} catch (failure) {
  const { message, exitCode } = asCliError(failure);
  if (json) print(JSON.stringify({ error: message, exitCode }, undefined, 2));
  else note(message);
  process.exitCode = exitCode;
}
// A pool or client from --options would keep the process alive.
setTimeout(() => process.exit(), 2000).unref();
