import { type IdInput, toUserId } from '../kit/data.js';
import {
  type Duration,
  durationInWords,
  invalidRequest,
  parseDuration,
  SECOND,
} from '../kit/helpers.js';

export interface ApiKeyRequest {
  name: string;
  /** With these the key has no role. Default: the roles and permissions that its owner has now. */
  permissions?: readonly string[] | null;
  /** Seconds, or a duration such as `'90d'`. Default: `maxLifetime`, or never. */
  expiresIn?: Duration | null;
  /** Limits the key to this organization's `@Member` routes. `permissions` are then those of its roles. */
  organization?: IdInput | null;
}

export const MAX_NAME_LENGTH = 100;
export const MAX_PERMISSIONS = 100;
const MAX_PERMISSION_LENGTH = 200;

export interface CheckedRequest {
  name: string;
  permissions: string[] | undefined;
  lifetime: number;
  organization: string | undefined;
}

const isText = (value: unknown, longest: number): value is string =>
  typeof value === 'string' &&
  value.length <= longest &&
  value.trim() !== '' &&
  !/[\p{Cc}\p{Cs}]/u.test(value);

export function checkedRequest(request: ApiKeyRequest, maxLifetime: number): CheckedRequest {
  if (!isText(request.name, MAX_NAME_LENGTH))
    throw invalidRequest(
      `The name must be text of 1 to ${MAX_NAME_LENGTH} characters, without control characters.`,
    );
  return {
    name: request.name.trim(),
    permissions: checkedPermissions(request.permissions ?? undefined),
    lifetime: checkedLifetime(request.expiresIn ?? undefined, maxLifetime),
    organization: checkedOrganization(request.organization ?? undefined),
  };
}

function checkedOrganization(value: unknown): string | undefined {
  const id = toUserId(value);
  if (id !== undefined || value === undefined) return id;
  throw invalidRequest("The organization must be an organization's id.");
}

function checkedPermissions(list: unknown): string[] | undefined {
  if (list === undefined) return undefined;
  const isName = (item: unknown): item is string => isText(item, MAX_PERMISSION_LENGTH);
  if (Array.isArray(list) && list.length <= MAX_PERMISSIONS && list.every(isName))
    return [...new Set(list)];
  throw invalidRequest(
    `The permissions must be a list of up to ${MAX_PERMISSIONS} names, each of up to ${MAX_PERMISSION_LENGTH} characters.`,
  );
}

function checkedLifetime(value: unknown, longest: number): number {
  if (value === undefined) return longest;
  const isDuration = typeof value === 'number' || typeof value === 'string';
  const lifetime = isDuration ? parseDuration(value) : undefined;
  if (lifetime === undefined || lifetime < SECOND)
    throw invalidRequest(
      'The expiry must be seconds, or a duration such as 90d, of a second or more.',
    );
  if (lifetime > longest)
    throw invalidRequest(`A key can last ${durationInWords(longest)} at most.`);
  return lifetime;
}
