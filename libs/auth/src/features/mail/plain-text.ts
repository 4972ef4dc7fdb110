import { MAX_NAME_LENGTH, UNFIT } from '../kit/data.js';

const UNFIT_RUNS = new RegExp(`${UNFIT.source}+`, 'gu');
/** What mail clients turn into a link: a domain, a URL, an address, a network path or a phone number. */
const LINK_LIKE = /[.\u3002]\S{2}|[:@\\]|\/\/|(\p{N}\P{L}*){5}/u;

export const oneLine = (text: string): string => text.replace(UNFIT_RUNS, ' ').trim();

export const isOneLine = (value: unknown): value is string =>
  typeof value === 'string' && oneLine(value) === value.trim();

/**
 * Undefined for a name that is better left out. Even a verified address may be that of someone who
 * followed the link for a stranger's account.
 */
export function harmlessName(name: string): string | undefined {
  const line = oneLine(name);
  const isHarmless = line.length <= MAX_NAME_LENGTH && !LINK_LIKE.test(line.normalize('NFKC'));
  return (isHarmless && line) || undefined;
}
