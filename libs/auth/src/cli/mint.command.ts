import { AuthError } from '../common/auth-error.js';
import type { RoleName } from '../common/principal.js';
import { parseObject, toArray } from '../common/values.js';
import { RESERVED_CLAIMS } from '../sessions/grant.js';
import type { MintRequest } from '../sessions/service-tokens.js';
import { type ClaimMapping, mapPrincipal } from '../tokens/jwt/claim-mapping.js';
import { decodeJwt } from '../tokens/jwt/jwt.js';
import { PROOF_CLAIM } from '../tokens/jwt/proof.js';
import { isSessionToken, SESSION_MAPPING } from '../tokens/token-reader.js';
import {
  CliError,
  type Command,
  EXIT,
  type Invocation,
  listFlag,
  required,
  usageError,
} from './command.js';
import { operatorOf, withSharedStore } from './context.js';
import { ask, note, readToken } from './terminal.js';
import { summarize, summaryLines } from './token-summary.js';

type Template = Partial<
  Pick<MintRequest, 'subject' | 'roles' | 'permissions' | 'tenant' | 'claims'>
>;

/** The claims that hold what a flag replaces. Copied over, they would keep the old rights alive. */
function replacedClaims(invocation: Invocation, mapping: ClaimMapping): string[] {
  const sources = {
    subject: [mapping.subject],
    roles: ['role', mapping.roles],
    permissions: ['scope', 'scp', mapping.permissions],
    tenant: [mapping.tenant],
  };
  return Object.entries(sources)
    .filter(([flag]) => invocation.text(flag) !== undefined)
    .flatMap(([, paths]) => paths.flatMap(toArray));
}

function templateFrom(token: string, mapping: ClaimMapping, invocation: Invocation): Template {
  const leftOut = [...RESERVED_CLAIMS, PROOF_CLAIM, ...replacedClaims(invocation, mapping)];
  const isKept = (name: string): boolean =>
    !leftOut.some((path) => path === name || path.startsWith(`${name}.`));
  try {
    const jwt = decodeJwt(token);
    note(
      [
        'The old token is NOT verified. Anyone could have written these claims:',
        ...summaryLines(summarize(jwt, Date.now())),
      ].join('\n'),
    );
    const { id, roles, permissions, tenant, claims } = mapPrincipal(
      jwt.claims,
      isSessionToken(jwt.claims) ? SESSION_MAPPING : mapping,
    );
    return {
      subject: id,
      roles: roles as RoleName[],
      permissions,
      tenant,
      claims: Object.fromEntries(Object.entries(claims).filter(([name]) => isKept(name))),
    };
  } catch (error) {
    throw error instanceof AuthError
      ? usageError(`--like cannot use this token: ${error.details.detail}.`)
      : error;
  }
}

function requestFrom(invocation: Invocation, template: Template): MintRequest {
  const json = invocation.text('claims');
  const claims = json === undefined ? {} : parseObject(json);
  if (!claims) throw usageError('--claims must be a JSON object.');
  return {
    subject: invocation.text('subject') ?? template.subject ?? required(invocation, 'subject'),
    roles: listFlag<RoleName>(invocation, 'roles') ?? template.roles,
    permissions: listFlag(invocation, 'permissions') ?? template.permissions,
    tenant: invocation.text('tenant') ?? template.tenant,
    claims: { ...template.claims, ...claims },
    expiresIn: required(invocation, 'expires-in'),
    operator: operatorOf(invocation),
  };
}

const text = { type: 'string' } as const;

export const mint: Command = {
  usage: 'mint (--subject ID | --like TOKEN) --expires-in DURATION',
  summary: 'Make a recorded, revocable service token',
  help: [
    '--expires-in 90d      a duration, or "never"',
    '--roles a,b  --permissions a,b  --tenant ID  --claims JSON',
    '--operator NAME       for the audit event; the default is your user name',
    "--like TOKEN          copy an old token's claims, after showing them and asking; - reads standard input",
    '--yes                 do not ask',
  ].join('\n'),
  flags: {
    subject: text,
    like: text,
    'expires-in': text,
    roles: text,
    permissions: text,
    tenant: text,
    claims: text,
    operator: text,
    yes: { type: 'boolean' },
  },
  maxWords: 0,
  run: (invocation) =>
    withSharedStore(invocation, async ({ tokens, configuration }) => {
      if (!configuration.ring.signing)
        throw new CliError(
          EXIT.settings,
          'These settings can only verify. To mint, set JWT_SECRET or JWT_PRIVATE_KEY.',
        );
      const like = invocation.text('like');
      const request = requestFrom(
        invocation,
        like === undefined
          ? {}
          : templateFrom(await readToken(like), configuration.options.claims ?? {}, invocation),
      );
      if (like !== undefined && !invocation.has('yes')) {
        const answer = await ask(
          `Mint ${JSON.stringify({ ...request, claims: Object.keys(request.claims ?? {}) })}? [y/N]`,
        );
        if (!/^y(es)?$/i.test(answer.trim()))
          throw new CliError(EXIT.refused, 'Nothing was minted. Answer "y", or pass --yes.');
      }
      const minted = await tokens.mint(request, { method: 'CLI' });
      note(`To revoke it: nest-gatehouse revoke --session ${minted.sessionId}`);
      return { lines: [minted.accessToken], data: minted };
    }),
};
