import type { RequestInfo } from '../common/audit/audit-event.js';
import type { CoreServices } from '../module/core-services.js';
import { isRefreshToken, sessionIdOf } from '../sessions/refresh-token.js';
import { KEY_KIND } from '../tokens/revocation/user-keys.js';
import { deviceName } from '../transports/routes/device.js';
import {
  CliError,
  type Command,
  EXIT,
  type Invocation,
  type Report,
  usageError,
} from './command.js';
import { chosenUser, infoOf, withSharedStore } from './context.js';
import { ask, readToken } from './terminal.js';
import { timeInWords } from './token-summary.js';

const text = { type: 'string' } as const;
const flag = { type: 'boolean' } as const;

async function revokeAll(
  invocation: Invocation,
  { tokens, records, revoker }: CoreServices,
  info: RequestInfo,
): Promise<Report> {
  const mustAsk = process.stdin.isTTY && !invocation.has('yes');
  if (mustAsk && !/^y(es)?$/i.test(await ask('Log every user out? [y/N]')))
    throw new CliError(EXIT.refused, 'Nothing was revoked.');
  await tokens.revokeAll(info);
  const ended = 'Ended every session and token.';
  if (!invocation.has('keys'))
    return {
      lines: [`${ended} API keys still work; --keys ends them too.`],
      data: { revoked: 'all' },
    };
  let keys = 0;
  for await (const entry of records.all()) {
    if (entry.kind !== KEY_KIND) continue;
    await revoker.keys([entry], { reason: 'requested', info });
    keys++;
  }
  return { lines: [`${ended} API keys revoked: ${keys}.`], data: { revoked: 'all', keys } };
}

async function revokeChosen(invocation: Invocation, core: CoreServices): Promise<Report> {
  const { tokens, monitor, opened } = core;
  const info = infoOf(invocation);
  if (invocation.has('all')) return revokeAll(invocation, core, info);
  const userId = await chosenUser(invocation, core);
  if (userId !== undefined) {
    const { length } = await tokens.listSessions(userId);
    await tokens.revokeUser(userId, info);
    return {
      lines: [
        `Revoked every token of ${userId}, and ended ${length} ${length === 1 ? 'session' : 'sessions'}.`,
        ...(length === 0
          ? ['If you expected any, check the id: one that nobody has is accepted too.']
          : []),
      ],
      data: { revoked: 'user', userId, sessions: length },
    };
  }
  const token =
    invocation.text('session') === undefined ? await readToken(invocation.words[0]) : undefined;
  const sessionId = isRefreshToken(token) ? sessionIdOf(token) : invocation.text('session');
  if (sessionId === undefined) {
    await tokens.revokeToken(token as string, info);
    return { lines: ['Revoked the token.'], data: { revoked: 'token' } };
  }
  // A mistyped id must not read as success.
  if (!(await monitor.call(() => opened.store.findSession(sessionId))))
    throw new CliError(EXIT.refused, 'There is no such session; it may have ended already.');
  await tokens.revokeSession(sessionId, info);
  return { lines: [`Ended the session ${sessionId}.`], data: { revoked: 'session', sessionId } };
}

export const revoke: Command = {
  usage: 'revoke (TOKEN | --session ID | --user ID | --email ADDRESS | --all [--keys] [--yes])',
  summary: 'Revoke a token, a session, a user or everyone, on every instance',
  help: 'Without an argument it reads a token from standard input.\n--operator NAME goes in the audit event; the default is your user name.',
  flags: {
    session: text,
    user: text,
    email: text,
    operator: text,
    all: flag,
    keys: flag,
    yes: flag,
  },
  maxWords: 1,
  run(invocation) {
    const targets = [
      invocation.words[0],
      ...['session', 'user', 'email'].map((name) => invocation.text(name)),
      invocation.has('all') || undefined,
    ];
    if (targets.filter((target) => target !== undefined).length > 1)
      throw usageError('Name one thing to revoke.');
    if (invocation.has('keys') && !invocation.has('all'))
      throw usageError('--keys goes with --all.');
    return withSharedStore(invocation, (core) => revokeChosen(invocation, core));
  },
};

export const sessions: Command = {
  usage: 'sessions (USER_ID | --email ADDRESS)',
  summary: "List a user's sessions and minted tokens",
  flags: { user: text, email: text },
  maxWords: 1,
  run: (invocation) =>
    withSharedStore(invocation, async (core) => {
      const userId = invocation.words[0] ?? (await chosenUser(invocation, core));
      if (userId === undefined) throw usageError('Give a user id or --email.');
      const found = await core.tokens.listSessions(userId);
      const lines = found.map(({ id, kind, operator, userAgent, ip, expiresAt }) => {
        const origin =
          operator === undefined
            ? `${deviceName(userAgent)}${ip ? ` at ${ip}` : ''}`
            : `minted by ${operator}`;
        return `${id}  ${kind.padEnd(7)}  expires ${expiresAt ? timeInWords(expiresAt.getTime(), Date.now()) : 'never'}  ${origin}`;
      });
      return { lines: lines.length > 0 ? lines : [`${userId} has no sessions.`], data: found };
    }),
};
