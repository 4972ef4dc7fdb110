import { attempt } from './attempt.js';
import { readTextFile, type TextFile } from './text-file.js';

/** Looks at `.env` only to explain a wrong value. Values come from `ConfigService` alone. */
export class EnvFile {
  private readonly file: TextFile | undefined;

  constructor(private readonly path: string) {
    this.file = attempt(() => readTextFile(path));
  }

  /** Why none of `names` arrived although the file sets one. */
  whyMissing(names: readonly string[]): string | undefined {
    const name = names.find((candidate) => this.writtenValue(candidate));
    if (!name) return undefined;
    if (this.file?.encoding === 'UTF-16') {
      return `${this.path} sets ${name} but is saved as UTF-16, which ConfigModule cannot read. Save it as UTF-8.`;
    }
    if (this.writtenValue(name)?.startsWith('#')) {
      return `In ${this.path} the value of ${name} starts with "#", which begins a comment. Put it in quotes.`;
    }
    return `${this.path} sets ${name}, but the value did not arrive. Import ConfigModule.forRoot(), check that its validate function returns ${name}, and that the environment does not set ${name} to nothing.`;
  }

  /** Whether `received` is only the part of the written value before a `#`. */
  wasCutAtHash(name: string, received: string): boolean {
    return this.writtenValue(name)?.startsWith(`${received}#`) ?? false;
  }

  /** The names that it assigns. */
  names(): string[] {
    const assignments = (this.file?.text ?? '').matchAll(/^[ \t]*(?:export[ \t]+)?(\w+)[ \t]*=/gm);
    return [...assignments].map(([, name]) => name as string);
  }

  /** Without quotes or a comment; undefined if that leaves nothing. */
  valueOf(name: string): string | undefined {
    const written = this.writtenValue(name) ?? '';
    return (/^(["'`])(.*)\1/.exec(written)?.[2] ?? written.replace(/#.*/, '').trim()) || undefined;
  }

  private writtenValue(name: string): string | undefined {
    const assignment = new RegExp(`^[ \\t]*(?:export[ \\t]+)?${name}[ \\t]*=(.*)$`, 'gm');
    return [...(this.file?.text ?? '').matchAll(assignment)].at(-1)?.[1]?.trim();
  }
}
