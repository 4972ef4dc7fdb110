import { type Claims, toUserId } from '../common/principal.js';
import { toArray } from '../common/values.js';
import type { ClaimMapping } from '../tokens/jwt/claim-mapping.js';
import { isLoginClaim } from '../tokens/jwt/claim-names.js';
import { RESERVED_CLAIMS } from './grant.js';

/** The claims that a user's token gets unless the app gives them. `user` is a row, or what `issue` got. */
export type ImpliedClaims = (user: { id: unknown; email?: unknown; username?: unknown }) => Claims;

export const NO_CLAIMS: ImpliedClaims = () => ({});

/** For `recipe: true`, where the app's own code reads this module's tokens as if it had signed them. */
export function claimsOfRecipe(subject: ClaimMapping['subject']): ImpliedClaims {
  const paths = ['id', ...toArray(subject).slice(0, 1)].filter(
    (path) => !isLoginClaim(path) && !RESERVED_CLAIMS.includes(path.split('.')[0] as string),
  );
  return ({ id, email, username }) => {
    const claims: Claims = {};
    if (typeof email === 'string') claims.email = email;
    if (typeof username === 'string') claims.username = username;
    for (const path of paths) {
      const [name = '', ...inner] = path.includes('/') ? [path] : path.split('.');
      claims[name] = inner.reduceRight<unknown>(
        (value, step) => ({ [step]: value }),
        typeof id === 'number' ? id : toUserId(id),
      );
    }
    return claims;
  };
}
