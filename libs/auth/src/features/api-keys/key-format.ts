import { createHmac, randomBytes } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { sameDigest } from '../kit/helpers.js';

/** The prefix, then in hex: 192 random bits, a tag of 64 bits, and the CRC-32 of all before it. */
export const PREFIX = 'ngk_';
const FORMAT = /^ngk_[0-9a-f]{72}$/;
const TAG_AT = PREFIX.length + 48;
const CHECKSUM_AT = TAG_AT + 16;

const checksumOf = (text: string): string => crc32(text).toString(16).padStart(8, '0');

const tagOf = (text: string, seal: string): string =>
  createHmac('sha256', seal).update(text).digest('hex').slice(0, 16);

export function newKey(seal: string): string {
  const secret = PREFIX + randomBytes(24).toString('hex');
  const tagged = secret + tagOf(secret, seal);
  return tagged + checksumOf(tagged);
}

export function isWellFormed(key: string): boolean {
  return FORMAT.test(key) && key.slice(CHECKSUM_AT) === checksumOf(key.slice(0, CHECKSUM_AT));
}

export function bearsSeal(key: string, seal: string): boolean {
  return sameDigest(tagOf(key.slice(0, TAG_AT), seal), key.slice(TAG_AT, CHECKSUM_AT));
}

export const hintOf = (key: string): string => key.slice(0, PREFIX.length + 4);

/** 0.2.0 would ignore a key's organization, so it must find that the digest of such a key does not match. */
export const storedDigest = (ofKey: string, isConfined: boolean): string =>
  isConfined ? `confined ${ofKey}` : ofKey;
