import type { Access } from '../kit/contracts.js';
import {
  grantOf,
  type KeyData,
  type KnownUser,
  scopesIn,
  type VerifiedToken,
} from '../kit/data.js';
import { AuthError, invalidRequest, quote } from '../kit/helpers.js';
import type { CheckedRequest } from './key-request.js';
import { rightClaimsIn } from './key-token.js';

type KeyRights = Pick<
  KeyData,
  'roles' | 'permissions' | 'scopes' | 'claims' | 'isNarrowed' | 'organization'
>;

/** What a new key gets: nothing that either the directory or the `caller`'s token denies. */
export async function keyRights(
  access: Access,
  user: KnownUser,
  caller: VerifiedToken | undefined,
  { permissions, organization }: CheckedRequest,
): Promise<KeyRights> {
  const isNarrowed = permissions !== undefined;
  const chosen = { roles: [], permissions: permissions ?? [], scopes: [], claims: {}, isNarrowed };
  if (organization !== undefined)
    return { ...chosen, organization: await placeIn(access, organization, user, caller, chosen) };

  const grant = grantOf(user);
  const held = caller ? access.shared(grant, caller.principal) : grant;
  const [lacked] = access.lacked(chosen, held);
  if (lacked !== undefined) throw lacks(user, lacked);
  if (isNarrowed) return chosen;
  return {
    roles: [...held.roles],
    permissions: [...held.permissions],
    scopes: scopesIn(grant.claims),
    claims: rightClaimsIn(grant.claims),
    isNarrowed,
  };
}

async function placeIn(
  access: Access,
  id: string,
  user: KnownUser,
  caller: VerifiedToken | undefined,
  { permissions }: Pick<KeyData, 'permissions'>,
): Promise<KeyData['organization']> {
  const rules = access.memberRules();
  if (!rules) throw invalidRequest('This app has no organizations to limit a key to.');
  const member = await rules.compile({})(user.id, id, caller);
  if (member instanceof AuthError) throw member;
  for (const permission of permissions)
    if ((await rules.compile({ permission })(user.id, id, caller)) instanceof AuthError)
      throw lacks(user, permission);
  const hasFactor = !caller || caller.proof?.mfa !== undefined;
  return { id, role: member.role, joinedAt: await rules.joinedAt(member), hasFactor };
}

function lacks({ id: subject }: KnownUser, permission: string): AuthError {
  return new AuthError('forbidden', {
    message: `A key cannot have ${quote(permission)}, since its owner does not.`,
    reason: 'permission_missing',
    subject,
  });
}
