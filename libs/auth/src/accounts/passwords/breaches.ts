import { hash } from 'node:crypto';
import { Logger } from '@nestjs/common';
import { SECOND } from '../../common/clock.js';
import { fetchText } from '../../common/fetch-text.js';
import { originOf } from '../../common/values.js';

const PWNED_PASSWORDS = 'https://api.pwnedpasswords.com/range/';
const TIMEOUT = 2 * SECOND;
const PREFIX_LENGTH = 5;

/**
 * Asks by the k-anonymity range protocol: only the start of the password's SHA-1 is sent, and the
 * answer lists the rest of each breached hash with its count. If there is no answer, the password passes.
 */
export async function isBreached(password: string, base = PWNED_PASSWORDS): Promise<boolean> {
  const digest = hash('sha1', password, 'hex').toUpperCase();
  try {
    const url = new URL(base.replace(/\/?$/, '/') + digest.slice(0, PREFIX_LENGTH));
    // Padding hides the prefix from one who sees the answer's size. Its lines have the count 0.
    const headers = { 'add-padding': 'true', 'user-agent': 'nest-gatehouse' };
    const lines = await fetchText(url, headers, fetch, TIMEOUT);
    if (!/^\s*[\dA-F]{35}:\d/i.test(lines)) throw new SyntaxError();
    return new RegExp(`^\\s*${digest.slice(PREFIX_LENGTH)}:0*[1-9]`, 'im').test(lines);
  } catch (error) {
    // The message would name the URL, and so the start of the hash.
    new Logger('AuthAccounts').warn(
      `A new password was accepted without the check for breaches, since ${base} gave no usable answer (${originOf(error)}).`,
    );
    return false;
  }
}
