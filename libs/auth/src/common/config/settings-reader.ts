import { messageOf, quote } from '../values.js';
import { durationInWords, LONGEST_DURATION, parseDuration } from './duration.js';
import { EnvFile } from './env-file.js';
import { readTextFile } from './text-file.js';

export type SettingsSource = (name: string) => unknown;

export class SettingsError extends Error {
  override name = 'SettingsError';

  constructor(readonly problems: readonly string[]) {
    super(`nest-gatehouse cannot start:\n${problems.map((line) => `  - ${line}`).join('\n')}`);
    // Nest prints the whole error. The injector's frames and a second list would bury the message.
    this.stack = `${this.name}: ${this.message}`;
    Object.defineProperty(this, 'problems', { enumerable: false });
  }
}

export function isQuoted(text: string): boolean {
  return /^(["'`]).*\1$|^[“‘„].*[”’“]$/s.test(text.trim());
}

/**
 * Reads typed values and collects what is wrong with them, so that one error lists everything.
 * After a problem a method returns its default; nothing may use that before `assertValid`.
 */
export class SettingsReader {
  readonly envFile: EnvFile;
  private readonly problems: string[] = [];

  constructor(
    private readonly source: SettingsSource,
    envFilePath = '.env',
  ) {
    this.envFile = new EnvFile(envFilePath);
  }

  problem(name: string, text: string): void {
    this.problems.push(`${name} ${text}`);
  }

  /** Runs `parse`, and records what it throws as a problem with `name`. */
  attempt<T>(name: string, parse: () => T): T | undefined {
    try {
      return parse();
    } catch (error) {
      this.problem(name, messageOf(error));
      return undefined;
    }
  }

  assertValid(): void {
    if (this.problems.length > 0) throw new SettingsError(this.problems);
  }

  /** Whether a secret is given in either form, valid or not. */
  has(name: string): boolean {
    return this.raw(name) !== undefined || this.raw(`${name}_FILE`) !== undefined;
  }

  text(name: string): string | undefined {
    const value = this.raw(name)?.trim();
    return (
      (value !== undefined && isQuoted(value) ? value.slice(1, -1).trim() : value) || undefined
    );
  }

  /** The value exactly as given, or the text of `NAME_FILE` less the line breaks at its end. */
  secret(name: string): string | undefined {
    const inline = this.raw(name);
    const path = this.text(`${name}_FILE`);
    if (path === undefined) return inline;
    if (inline !== undefined) {
      this.problem(name, `and ${name}_FILE are both set. Keep one.`);
      return undefined;
    }
    return this.attempt(`${name}_FILE names a file that`, () => {
      const text = readTextFile(path).text.replace(/[\r\n]+$/, '');
      if (text.trim() === '') throw new Error('is empty');
      return text;
    });
  }

  list(name: string): string[] {
    return (this.text(name) ?? '')
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean);
  }

  choice<T extends string>(name: string, choices: readonly T[]): T | undefined {
    const find = (text: string): T | undefined =>
      choices.find((choice) => choice.toLowerCase() === text.toLowerCase());
    return this.parsed(name, find, `one of ${choices.join(', ')}`);
  }

  boolean(name: string, fallback: boolean): boolean {
    const parse = (text: string): boolean | undefined => {
      if (/^(true|1|yes|on)$/i.test(text)) return true;
      return /^(false|0|no|off)$/i.test(text) ? false : undefined;
    };
    return this.parsed(name, parse, 'true or false') ?? fallback;
  }

  integer(name: string, min: number, max: number): number | undefined {
    const parse = (text: string): number | undefined =>
      /^\d+$/.test(text) ? within(Number(text), min, max) : undefined;
    return this.parsed(name, parse, `a whole number from ${min} to ${max}`);
  }

  /** Milliseconds. */
  duration(name: string, min: number, max = LONGEST_DURATION): number | undefined {
    const range = `from ${min === 0 ? 0 : durationInWords(min)} to ${durationInWords(max)}`;
    return this.parsed(
      name,
      (text) => within(parseDuration(text), min, max),
      `a duration ${range}, written like 30s, 15m or 7d; bare digits are seconds`,
    );
  }

  private parsed<T>(
    name: string,
    parse: (text: string) => T | undefined,
    expected: string,
  ): T | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const value = parse(text);
    // A long value may be a secret on the wrong line.
    const shown = text.length > 20 ? `${text.length} characters long` : quote(text);
    if (value === undefined) this.problem(name, `is ${shown}. Set it to ${expected}.`);
    return value;
  }

  private raw(name: string): string | undefined {
    const value = this.source(name);
    if (value === undefined || value === null) return undefined;
    const parts: unknown[] = Array.isArray(value) ? value : [value];
    const text = parts
      .map((part) => (typeof part === 'object' ? JSON.stringify(part) : `${part as string}`))
      .join(',');
    return text.trim() === '' ? undefined : text;
  }
}

function within(value: number | undefined, min: number, max: number): number | undefined {
  return value !== undefined && value >= min && value <= max ? value : undefined;
}
