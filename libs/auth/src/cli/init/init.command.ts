import { existsSync, mkdirSync, statSync } from 'node:fs';
import { type Command, EXIT, type Report, usageError } from '../command.js';
import { writeNew } from '../secret-files.js';
import { type Additions, chooseAdditions, hasAuthSettings } from './additions.js';
import { hasOwnTokens, portOf } from './app-source.js';
import { ExistingEnv } from './existing-env.js';
import { type Install, installFor, PEERS } from './install-line.js';
import { MODULE_CODE } from './module-code.js';
import { linesOf, type NewSetting, newSettings } from './new-settings.js';

interface Outcome extends Additions {
  lines: string[];
}

// eslint-disable-next-line no-restricted-properties -- SettingsReader's source needs a peer that may be missing
const environment = new Map(Object.entries(process.env));

const namesOf = (settings: NewSetting[]): string[] => settings.map(({ name }) => name);
const isSecret = ({ name }: NewSetting): boolean => /SECRET|KEYS/.test(name);

function create(path: string): Outcome {
  const added = newSettings(portOf(environment.get('PORT')), false);
  writeNew(path, `${linesOf(added).join('\n')}\n`);
  const lines = [
    `Wrote ${path} with a new JWT_SECRET. Keep it and data/ out of version control.`,
    'Cookies are on, so the refresh token is not in the response body. AUTH_COOKIES=off puts it there.',
  ];
  return { added, skipped: [], empty: [], lines };
}

function addTo(path: string, takesAll: boolean): Outcome {
  const existing = new ExistingEnv(path);
  const file = existing.values;
  const isProduction = [file, environment].some((each) => each.get('NODE_ENV') === 'production');
  const isInUse =
    isProduction ||
    [file, environment].some(hasAuthSettings) ||
    existsSync('data/auth.db') ||
    hasOwnTokens();
  const settings = newSettings(portOf(environment.get('PORT') ?? file.get('PORT')), isProduction);
  const additions = chooseAdditions(settings, {
    file,
    environment,
    takesRisks: takesAll || !isInUse,
  });
  if (additions.added.length > 0) existing.append(linesOf(additions.added));
  return { ...additions, lines: describe(path, additions) };
}

function describe(path: string, { added, skipped, empty }: Additions): string[] {
  const shown = (setting: NewSetting): string =>
    `  ${setting.name}${isSecret(setting) ? ', a new secret' : `=${setting.value}`}`;
  const withRisk = (setting: NewSetting): string =>
    setting.risk ? `${shown(setting)}\n    ${setting.risk}` : shown(setting);
  const lines =
    added.length > 0
      ? [
          `Added to ${path}. Remove any that the app already gets from elsewhere:`,
          ...added.map(shown),
        ]
      : [`Added nothing to ${path}.`];
  if (skipped.length > 0)
    lines.push(
      'Left out, since this app may already have users. "init --add --all" adds these too:',
      ...skipped.map(withRisk),
    );
  if (empty.length > 0)
    lines.push(
      `Left empty: ${empty.join(', ')}. Set a value, or delete the line and run this again.`,
    );
  if (added.some(isSecret) && process.platform !== 'win32' && statSync(path).mode & 0o044)
    lines.push(`Other users of this computer can read ${path}. To stop that: chmod 600 ${path}`);
  return lines;
}

function installAdvice({ nest, line }: Install): string[] {
  if (line) return [`Install what this Nest ${nest} app lacks:`, '', line];
  if (nest === undefined) return ["Found no Nest version here. Run this in the app's folder."];
  if (PEERS[nest]) return ['There is nothing more to install.'];
  return [
    `This app has Nest ${nest}. nest-gatehouse supports Nest ${Object.keys(PEERS).join(', ')}.`,
  ];
}

/** The store will hold password hashes. A folder that was there already is the user's to manage. */
function createDataFolder(): void {
  if (existsSync('data')) return;
  mkdirSync('data');
  writeNew('data/.gitignore', '*\n');
}

function refusal(path: string): Report {
  return {
    lines: [
      `${path} exists, and was left as it is.`,
      'To add the settings that it lacks, run "nest-gatehouse init --add".',
    ],
    data: { path, created: false },
    exitCode: EXIT.refused,
  };
}

export const init: Command = {
  usage: 'init [--add [--all]]',
  summary: "Write a new app's .env, and print its module and what to install",
  help: 'It never changes a setting. --add appends those that an existing file lacks.\nIf the app may already have users, it leaves out what could break it, unless you give --all.',
  flags: { add: { type: 'boolean' }, all: { type: 'boolean' } },
  maxWords: 0,
  run(invocation) {
    if (invocation.has('all') && !invocation.has('add')) throw usageError('--all needs --add.');
    const path = invocation.text('env') ?? '.env';
    const created = !existsSync(path);
    if (!created && !invocation.has('add')) return Promise.resolve(refusal(path));

    const { lines, empty, ...outcome } = created
      ? create(path)
      : addTo(path, invocation.has('all'));
    const [added, skipped] = [namesOf(outcome.added), namesOf(outcome.skipped)];
    if (added.includes('AUTH_STORE_URL')) createDataFolder();
    const install = installFor(process.cwd());
    return Promise.resolve({
      lines: [
        ...lines,
        '',
        ...installAdvice(install),
        '',
        "For a new app, add this to src/app.module.ts, with your app's name for Shop:",
        '',
        MODULE_CODE,
      ],
      data: {
        path,
        created,
        added,
        skipped,
        empty,
        install: install.line ?? null,
        module: MODULE_CODE,
      },
    });
  },
};
