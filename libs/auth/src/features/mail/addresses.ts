import { domainToASCII } from 'node:url';
import { isOneLine } from './plain-text.js';

export interface Sender {
  /** The value of `From`. */
  readonly header: string;
  readonly address: string;
  readonly domain: string;
}

const MAX_LENGTH = 320;
const ADDRESS = /^[^\s<>(),;:"\\[\]@\p{C}]+@[\p{L}\p{M}\p{N}_.-]+$/u;
/** RFC 2047. Some servers decode one even inside an address, and find another address there. */
const ENCODED_WORD = /=\?.*\?=/;

/** False for whatever could be read as a list, a group, a display name or a second header. */
export function isOneAddress(value: unknown): value is string {
  return (
    typeof value === 'string' &&
    value.length <= MAX_LENGTH &&
    [value, value.normalize('NFKC')].every((form) => ADDRESS.test(form) && !ENCODED_WORD.test(form))
  );
}

/** Reads `address` or `Name <address>`. */
export function parseSender(text: string, defaultName: string): Sender | undefined {
  const [, written = '', address = text] = /^([^<>]*)<([^<>]*)>$/.exec(text) ?? [];
  if (!isOneLine(text) || !isOneAddress(address)) return undefined;
  const name = written.trim().replace(/^"(.*)"$/, '$1') || defaultName;
  return {
    header: `"${name.replace(/["\\]/g, '\\$&')}" <${address}>`,
    address,
    domain: domainToASCII(address.slice(address.indexOf('@') + 1)),
  };
}
