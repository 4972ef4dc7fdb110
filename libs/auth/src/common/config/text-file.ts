import { readFileSync, statSync } from 'node:fs';

const MAX_BYTES = 256 * 1024;

export interface TextFile {
  /** Bytes that the encoding does not allow are U+FFFD here. */
  text: string;
  encoding: 'UTF-8' | 'UTF-16';
}

/** Decodes by the byte-order mark, or by the zero bytes that ASCII has in UTF-16. */
export function decodeText(bytes: Buffer): TextFile {
  const [first, second] = bytes;
  const little = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const big = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  if (!little && !big) return { text: new TextDecoder().decode(bytes), encoding: 'UTF-8' };
  return { text: new TextDecoder(big ? 'utf-16be' : 'utf-16le').decode(bytes), encoding: 'UTF-16' };
}

/** Throws a phrase that goes on from "the file …". It omits the path, which may be a pasted key. */
export function readTextFile(path: string): TextFile {
  let fault: string;
  try {
    const stats = statSync(path);
    if (!stats.isFile()) fault = 'is not a regular file';
    else if (stats.size > MAX_BYTES) fault = `is larger than ${MAX_BYTES / 1024} KiB`;
    else return decodeText(readFileSync(path));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    fault = code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`;
  }
  throw new Error(fault);
}
