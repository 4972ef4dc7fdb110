import { appendFileSync } from 'node:fs';
import { readTextFile, type TextFile } from '../../common/config/text-file.js';
import { messageOf } from '../../common/values.js';
import { CliError, EXIT } from '../command.js';

/** Both of dotenv's forms, `NAME=value` and `NAME: value`. */
const ASSIGNMENT = /^[^\S\r\n]*(?:export\s+)?([\w.-]+)(?:\s*=|:(?=\s))(.*)$/gm;

/** A settings file that is only ever appended to, so that its bytes, mode and links stay. */
export class ExistingEnv {
  /** By name in upper case, since Windows ignores case. Without quotes or a comment. */
  readonly values = new Map<string, string>();
  private readonly text: string;

  constructor(private readonly path: string) {
    this.text = this.read();
    for (const [, name = '', written = ''] of this.text.matchAll(ASSIGNMENT)) {
      const value = /^\s*(["'`])(.*?)\1/.exec(written)?.[2] ?? written.replace(/#.*/, '');
      this.values.set(name.toUpperCase(), value.trim());
    }
  }

  /** The lines must be ASCII, which reads the same in UTF-8 and in any code page. */
  append(lines: string[]): void {
    const eol = this.text.match(/\r\n?|\n/g)?.at(-1) ?? '\n';
    // The empty line also ends a last line that a shell would continue after a backslash.
    const gap = this.text === '' ? '' : eol.repeat(/[\r\n]$/.test(this.text) ? 1 : 2);
    try {
      appendFileSync(this.path, gap + lines.join(eol) + eol);
    } catch (error) {
      throw this.refusal(`cannot be written (${(error as NodeJS.ErrnoException).code})`);
    }
  }

  private read(): string {
    let file: TextFile;
    try {
      file = readTextFile(this.path);
    } catch (error) {
      throw this.refusal(messageOf(error));
    }
    if (file.encoding === 'UTF-16' || file.text.includes('\0'))
      throw this.refusal('is UTF-16 or binary, which ConfigModule cannot read. Save it as UTF-8');
    return file.text;
  }

  private refusal(cause: string): CliError {
    return new CliError(EXIT.refused, `${this.path} ${cause}. Nothing was added.`);
  }
}
