import type { Account } from '../../accounts/users/account.js';
import { AuthError } from '../../common/auth-error.js';
import type { CoreServices } from '../../module/core-services.js';
import {
  CliError,
  type Command,
  EXIT,
  type Invocation,
  type Report,
  usageError,
} from '../command.js';
import { chosenUser, infoOf, withSharedStore } from '../context.js';
import { ask, plain } from '../terminal.js';
import { exportUsers, importUsers } from './transfer.commands.js';

const text = { type: 'string' } as const;
const FORCE = 'even-if-last-owner';

const oneLine = (value: string): string => value.replaceAll('\n', ' ');

function lineOf({ id, email, roles, emailVerified, disabled, held }: Account): string {
  const marks = [held ? 'held' : disabled && 'disabled', emailVerified === false && 'unverified'];
  return oneLine([id, email, roles.join(), ...marks].filter(Boolean).join('  '));
}

/** The word is an id or, if no account has that id, an address. */
async function chosenAccount(invocation: Invocation, core: CoreServices): Promise<Account> {
  const { accounts } = core;
  const [word] = invocation.words;
  const id = word ?? (await chosenUser(invocation, core));
  const byAddress = async (): Promise<Account | undefined> => {
    const found = word?.includes('@') ? await accounts.find(word) : undefined;
    return found && accounts.findById(found.id);
  };
  const found = id && ((await accounts.findById(id)) ?? (await byAddress()));
  if (found) await core.writes.load([found.id]);
  const account = found && (await accounts.findById(found.id));
  if (!account) throw new CliError(EXIT.refused, 'There is no such account.');
  return account;
}

function forOne(
  name: string,
  summary: string,
  act: (account: Account, core: CoreServices, invocation: Invocation) => Promise<Report>,
  flags: Command['flags'] = {},
): Command {
  return {
    usage: `users ${name} (ID | ADDRESS)${Object.keys(flags)
      .map((flag) => ` [--${flag}]`)
      .join('')}`,
    summary,
    flags: { user: text, email: text, operator: text, ...flags },
    maxWords: 1,
    run(invocation) {
      const names = [invocation.words[0], invocation.text('user'), invocation.text('email')];
      if (names.filter((given) => given !== undefined).length !== 1)
        throw usageError('Name one account, by its id or its address.');
      return withSharedStore(invocation, async (core) =>
        act(await chosenAccount(invocation, core), core, invocation).catch((error: unknown) => {
          if (!(error instanceof AuthError) || error.reason !== 'last_owner') throw error;
          const hint = FORCE in flags ? ` Or pass --${FORCE}.` : '';
          throw new CliError(EXIT.refused, error.message + hint);
        }),
      );
    },
  };
}

const list: Command = {
  usage: 'users list [--search TEXT] [--limit N] [--cursor TEXT]',
  summary: 'List a page of accounts',
  help: '--search is the start of an address. A page has 50 accounts, or up to 1,000 with --limit.',
  flags: { search: text, limit: text, cursor: text },
  maxWords: 0,
  run: (invocation) =>
    withSharedStore(invocation, async ({ accounts, writes }) => {
      const limit = invocation.text('limit');
      const query = {
        search: invocation.text('search'),
        cursor: invocation.text('cursor'),
        limit: limit === undefined ? undefined : Number(limit),
      };
      await writes.load((await accounts.list(query)).users.map(({ id }) => id));
      const page = await accounts.list(query);
      const more = page.next === undefined ? [] : [`For more, add --cursor=${page.next}`];
      const lines = [...page.users.map(lineOf), ...more];
      return { lines: lines.length > 0 ? lines : ['There are no such accounts.'], data: page };
    }),
};

const show = forOne(
  'show',
  'Show an account, and what it signs in with',
  async (account, { users, tokens, records }) => {
    const hasPassword = Boolean((await users.findWithHash(account.id))?.passwordHash);
    const sessions = (await tokens.listSessions(account.id)).length;
    const owned = (await records.prepare(false)) ? await records.list(account.id, '') : [];
    const kinds = new Map<string, number>();
    for (const { kind } of owned) kinds.set(kind, (kinds.get(kind) ?? 0) + 1);
    return {
      lines: [
        lineOf(account),
        `password: ${hasPassword ? 'yes' : 'no'}`,
        `sessions: ${sessions}`,
        ...[...kinds].map(([kind, count]) => `${kind}: ${count}`),
      ],
      data: { ...account, hasPassword, sessions, records: Object.fromEntries(kinds) },
    };
  },
);

const switching = (name: string, summary: string, disabled: boolean): Command =>
  forOne(
    name,
    summary,
    async (account, { accounts }, invocation) => {
      const evenIfLastOwner = invocation.has(FORCE);
      await accounts.setDisabled(account.id, disabled, infoOf(invocation), { evenIfLastOwner });
      const now = (await accounts.findById(account.id)) ?? account;
      return { lines: [lineOf(now)], data: now };
    },
    disabled ? { [FORCE]: { type: 'boolean' } } : {},
  );

const remove = forOne(
  'delete',
  'Delete an account with its sessions, factors and keys',
  async ({ id, email }, { accounts }, invocation) => {
    const name = oneLine(email ?? id);
    const mustAsk = process.stdin.isTTY && !invocation.has('yes');
    if (mustAsk && !/^y(es)?$/i.test(await ask(`Delete ${plain(name)} for good? [y/N]`)))
      throw new CliError(EXIT.refused, 'Nothing was deleted.');
    await accounts.delete(id, infoOf(invocation));
    return { lines: [`Deleted ${name}.`], data: { deleted: id } };
  },
  { yes: { type: 'boolean' } },
);

const resetFactors = forOne(
  'reset-factors',
  "Remove an account's second factors and recovery codes, and end its sessions",
  async ({ id, email }, { accounts }, invocation) => {
    await accounts.resetFactors(id, infoOf(invocation));
    return { lines: [`${oneLine(email ?? id)} has no second factor now.`], data: { reset: id } };
  },
);

const release: Command = {
  usage: 'users release (ID | ADDRESS | --all)',
  summary: 'Lift the hold on accounts that the store lost a change to',
  help: 'First repeat the lost changes, which the audit trail lists. An id needs no --options.',
  flags: { all: { type: 'boolean' }, operator: text },
  maxWords: 1,
  run(invocation) {
    const [word] = invocation.words;
    if ((word === undefined) !== invocation.has('all'))
      throw usageError('Name one account, or pass --all.');
    return withSharedStore(invocation, async ({ accounts, writes }) => {
      const id = (word?.includes('@') ? (await accounts.find(word))?.id : undefined) ?? word;
      if (id !== undefined) await writes.load([id]);
      if (id !== undefined && !writes.isHeld(id))
        throw new CliError(EXIT.refused, 'No such account is held.');
      await writes.release(id, infoOf(invocation));
      const released = id ?? 'all accounts';
      return { lines: [`Released ${oneLine(released)}.`], data: { released: id ?? 'all' } };
    });
  },
};

export const USERS_COMMANDS = {
  'users list': list,
  'users show': show,
  'users disable': switching('disable', 'Disable an account, and end its sessions and keys', true),
  'users enable': switching('enable', 'Let a disabled account sign in again', false),
  'users delete': remove,
  'users reset-factors': resetFactors,
  'users release': release,
  'users export': exportUsers,
  'users import': importUsers,
};
