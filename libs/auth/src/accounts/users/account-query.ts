import { invalidRequest } from '../../common/auth-error.js';
import type { AccountQuery } from './account.store.js';
import { folded, MAX_LOGIN_LENGTH } from './logins.js';

const DEFAULT_PAGE = 50;
export const MAX_PAGE = 1000;
const MAX_CURSOR_LENGTH = 2048;

export function parseQuery({
  search,
  cursor,
  limit = DEFAULT_PAGE,
}: Partial<AccountQuery>): AccountQuery {
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_PAGE)
    throw invalidRequest(`The limit must be a whole number from 1 to ${MAX_PAGE}.`);
  return {
    search: folded(checkedText(search, 'search', MAX_LOGIN_LENGTH)) || undefined,
    cursor: checkedText(cursor, 'cursor', MAX_CURSOR_LENGTH) || undefined,
    limit,
  };
}

function checkedText(value: unknown, name: string, max: number): string {
  const text = value ?? '';
  if (typeof text === 'string' && text.length <= max && !/[\p{Cc}\p{Cs}]/u.test(text)) return text;
  throw invalidRequest(`The ${name} must be one line of text, of at most ${max} characters.`);
}
