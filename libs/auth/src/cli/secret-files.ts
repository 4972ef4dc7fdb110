import { writeFileSync } from 'node:fs';
import { randomText } from '../common/digest.js';
import { messageOf } from '../common/values.js';
import { CliError, EXIT, usageError } from './command.js';

/** 64 characters, which is long enough for HS512, and none that a `.env` or a shell treats specially. */
export const newSecret = (): string => randomText(48);

/** Only its owner can read the file. */
export function writeNew(path: string, text: string): void {
  try {
    writeFileSync(path, text, { flag: 'wx', mode: 0o600 });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST')
      throw new CliError(EXIT.refused, `${path} exists, and was left as it is.`);
    throw usageError(`Cannot write ${path}: ${messageOf(error)}`);
  }
}
