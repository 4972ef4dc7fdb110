import { invalidToken } from '../../common/auth-error.js';
import { type Claims, MAX_ID_LENGTH, type Principal, toUserId } from '../../common/principal.js';
import { isRecord, quote, toArray } from '../../common/values.js';

/**
 * Where a token keeps the principal's fields. A name is tried as it is, then as a dotted path.
 * Of several names, `subject` and `tenant` take the first that is there; the lists take all.
 */
export interface ClaimMapping {
  /** Default `sub`. */
  subject?: string | string[];
  /** Default `roles`, else `role`. */
  roles?: string | string[];
  /** Default `permissions`, else `scope`, else `scp`. */
  permissions?: string | string[];
  /** Default `tenant`. */
  tenant?: string | string[];
}

export function claimAt(claims: unknown, path: string): unknown {
  if (!isRecord(claims)) return undefined;
  if (Object.hasOwn(claims, path)) return claims[path] ?? undefined;
  // A step may itself have dots in it, as a Keycloak client id can.
  for (let dot = path.indexOf('.'); dot >= 0; dot = path.indexOf('.', dot + 1)) {
    const step = path.slice(0, dot);
    const found = Object.hasOwn(claims, step)
      ? claimAt(claims[step], path.slice(dot + 1))
      : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}

function firstClaim(claims: Claims, paths: string | string[]): unknown {
  return toArray(paths)
    .map((path) => claimAt(claims, path))
    .find((value) => value !== undefined);
}

function names(value: unknown): string[] {
  const found: string[] = [];
  for (const item of toArray(value)) {
    if ((typeof item === 'string' && item !== '') || typeof item === 'number')
      found.push(String(item));
  }
  return found;
}

/** RFC 6749 3.3: in a string, spaces separate. */
function words(value: unknown): string[] {
  return names(typeof value === 'string' ? value.split(' ') : value);
}

/** A client picks its own scopes, so one that looks like a wildcard grants nothing. */
function withoutWildcards(scopes: string[]): string[] {
  return scopes.filter((scope) => !scope.includes('*'));
}

function gather(paths: string | string[], read: (path: string) => string[]): string[] {
  return typeof paths === 'string' ? read(paths) : [...new Set(paths.flatMap(read))];
}

export function isScopeClaim(path: string): boolean {
  return path === 'scope' || path === 'scp';
}

export function scopesIn(claims: Claims): string[] {
  return words(claims.scope ?? claims.scp);
}

function permissionsOf(
  claims: Claims,
  paths: ClaimMapping['permissions'],
  scopes: string[],
): string[] {
  if (paths === undefined)
    return claims.permissions === undefined ? withoutWildcards(scopes) : words(claims.permissions);
  return gather(paths, (path) => {
    const found = words(claimAt(claims, path));
    return isScopeClaim(path) ? withoutWildcards(found) : found;
  });
}

export function tenantOf(claims: Claims, mapping: ClaimMapping): string | undefined {
  return toUserId(firstClaim(claims, mapping.tenant ?? 'tenant'));
}

/** Puts the tenant before the subject. No subject without a tenant can spell the id of one with. */
export function tenantPrefix(claims: Claims, mapping: ClaimMapping): string {
  const tenant = tenantOf(claims, mapping);
  if (tenant !== undefined) return `${encodeURIComponent(tenant)}#`;
  if (firstClaim(claims, mapping.tenant ?? 'tenant') !== undefined)
    throw invalidToken('claim_mismatch', 'its tenant is neither a name nor a whole number');
  return toUserId(firstClaim(claims, mapping.subject ?? 'sub'))?.includes('#') ? '#' : '';
}

export function mapPrincipal(claims: Claims, mapping: ClaimMapping, idPrefix = ''): Principal {
  const subjectClaim = mapping.subject ?? 'sub';
  const subject = toUserId(firstClaim(claims, subjectClaim));
  if (subject === undefined || idPrefix.length + subject.length > MAX_ID_LENGTH) {
    throw invalidToken('subject_missing', `it has no usable ${quote(subjectClaim)} claim`);
  }
  const scopes = scopesIn(claims);
  return {
    id: idPrefix + subject,
    roles:
      mapping.roles === undefined
        ? names(claims.roles ?? claims.role)
        : gather(mapping.roles, (path) => names(claimAt(claims, path))),
    permissions: permissionsOf(claims, mapping.permissions, scopes),
    scopes,
    tenant: tenantOf(claims, mapping),
    sessionId: undefined,
    claims,
  };
}
