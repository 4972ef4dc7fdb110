import { toUserId } from '../../common/principal.js';
import { quote, toArray } from '../../common/values.js';
import type { Warnings } from '../../common/warnings.js';
import { claimAt, type ClaimMapping } from '../../tokens/jwt/claim-mapping.js';
import { ID_CLAIMS, isLoginClaim } from '../../tokens/jwt/claim-names.js';
import type { DirectoryClient } from './directory-client.js';

/** The app's own tokens may name a user by something other than the id: by `claims.subject`, or by an address in `sub`. */
export function aliasFinder(
  users: DirectoryClient,
  { claims: mapping, recipe }: { claims?: ClaimMapping; recipe?: unknown },
  warnings: Warnings,
): (userId: string) => Promise<string[]> {
  const declared = toArray(mapping?.subject).filter((path) => !ID_CLAIMS.includes(path));
  const paths = recipe && users.isAppsOwn ? [...new Set([...declared, 'email'])] : declared;
  return async (userId) => {
    const user = paths.length > 0 ? await users.findById(userId) : undefined;
    if (!user && declared.length > 0 && !userId.includes('@'))
      warnings.once(
        'no alias',
        `Your tokens name a user by ${quote(declared[0])}, and no "users" directory knew the user who was revoked. If an id was given, those tokens still pass. Revoke before you delete the row, or give the claim's value in place of the id.`,
      );
    if (!user) return [];
    const claims = { ...user.implied, ...user.claims };
    return paths
      .map((path) => toUserId(claimAt(claims, path) ?? (isLoginClaim(path) && user.email)))
      .filter((name): name is string => name !== undefined && name !== userId);
  };
}
