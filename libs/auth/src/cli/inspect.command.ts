import { AuthError } from '../common/auth-error.js';
import { SettingsError } from '../common/config/settings-reader.js';
import { messageOf } from '../common/values.js';
import type { Configuration } from '../module/configuration.js';
import type { CoreServices } from '../module/core-services.js';
import { isRefreshToken, sessionIdOf } from '../sessions/refresh-token.js';
import { MemoryStore } from '../stores/memory.store.js';
import { decodeJwt, type DecodedJwt } from '../tokens/jwt/jwt.js';
import { EVERYONE, userKey } from '../tokens/revocation/revocation.store.js';
import { CliError, type Command, EXIT, type Invocation } from './command.js';
import { isMemoryStore, loadConfiguration, withCore, withoutMigrating } from './context.js';
import { readToken } from './terminal.js';
import { summarize, summaryLines } from './token-summary.js';

interface Verdict {
  /** Null when it could not be decided. */
  accepted: boolean | null;
  errorCode?: string;
  reason?: string;
  detail: string;
}

function decode(token: string): DecodedJwt {
  if (isRefreshToken(token))
    throw new CliError(
      EXIT.refused,
      `This is a refresh token of the session ${sessionIdOf(token)}. It is opaque, and is refused as a bearer token.`,
    );
  try {
    return decodeJwt(token);
  } catch (error) {
    throw new CliError(EXIT.refused, `This is not a JWT: ${(error as AuthError).details.detail}.`);
  }
}

/** By the verifier itself, not `TokenService`: looking at a token must raise no event or alert. */
async function verdictOf(
  { verifier, mirror }: CoreServices,
  token: string,
  caveat: string,
): Promise<Verdict> {
  try {
    const { tokenKey, ownerKey, principal } = await verifier.read(token);
    await mirror.loadOnly([tokenKey, ownerKey, userKey(principal.id), EVERYONE]);
    const { id, roles } = (await verifier.verify(token)).principal;
    return {
      accepted: true,
      detail: `This app would accept it as ${id} with the roles [${roles.join(', ')}].${caveat}`,
    };
  } catch (error) {
    if (!(error instanceof AuthError)) throw error;
    const about = { errorCode: error.code, reason: error.reason };
    if (error.code === 'auth_unavailable')
      return {
        accepted: null,
        ...about,
        detail: `This app would answer 503: ${error.details.detail}.`,
      };
    return {
      accepted: false,
      ...about,
      detail: `This app would refuse it with ${error.code}: ${error.details.detail}.`,
    };
  }
}

async function judge(invocation: Invocation, token: string): Promise<Verdict> {
  let configuration: Configuration;
  try {
    configuration = await loadConfiguration(invocation);
  } catch (error) {
    if (!(error instanceof SettingsError)) throw error;
    const hasKey = !error.problems.some((problem) => problem.startsWith('JWT_SECRET is not set'));
    return {
      accepted: null,
      reason: hasKey ? 'bad_settings' : 'no_settings',
      detail: `Not verified, for lack of usable settings: ${error.problems.join(' ')}`,
    };
  }
  const caveat = isMemoryStore(configuration)
    ? " Revocations in the app's memory store cannot be seen from here."
    : '';
  try {
    return await withCore(withoutMigrating(configuration), (core) =>
      verdictOf(core, token, caveat),
    );
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    const offline = {
      ...configuration,
      options: { ...configuration.options, store: new MemoryStore() },
    };
    const verdict = await withCore(offline, (core) =>
      verdictOf(core, token, ` Revocation was not checked: ${messageOf(error)}`),
    );
    return verdict.accepted
      ? { ...verdict, accepted: null, errorCode: 'auth_unavailable' }
      : verdict;
  }
}

function exitCodeOf({ accepted, errorCode, reason }: Verdict): number {
  if (accepted === false) return EXIT.refused;
  if (reason === 'bad_settings') return EXIT.settings;
  return errorCode === 'auth_unavailable' ? EXIT.unavailable : EXIT.ok;
}

export const inspect: Command = {
  usage: 'inspect [TOKEN]',
  summary: 'Decode a token, and say why this app would refuse it',
  help: 'Without TOKEN it reads standard input, which keeps the token out of your shell history.\nWithout settings it only decodes. The "validate" hook and route rules are not applied.',
  maxWords: 1,
  async run(invocation) {
    const token = await readToken(invocation.words[0]);
    const summary = summarize(decode(token), Date.now());
    const verdict = await judge(invocation, token);
    return {
      lines: [...summaryLines(summary), `verdict  ${verdict.detail}`],
      data: { ...summary, verdict },
      exitCode: exitCodeOf(verdict),
    };
  },
};
