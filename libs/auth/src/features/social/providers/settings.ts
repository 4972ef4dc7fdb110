import { knownOptions, type OptionReader } from '../../kit/feature.js';
import { isProtected, parseUrl } from '../../kit/helpers.js';

export interface ProviderOptions {
  /** In routes and settings: lower-case letters, digits and `-`. */
  name?: string;
  /** For a button. */
  label?: string;
  /** In place of `AUTH_SOCIAL_NAME_CLIENT_ID`. */
  clientId?: string;
}

export interface SecretOptions extends ProviderOptions {
  /** In place of `AUTH_SOCIAL_NAME_CLIENT_SECRET`. */
  clientSecret?: string;
}

/** HTTPS or loopback, with nothing but a path after the host. @internal */
export function isPlainUrl(text: unknown): text is string {
  const url = parseUrl(text);
  return url !== undefined && isProtected(url) && url.href === url.origin + url.pathname;
}

/** One provider's options, and the settings that bear its name. @internal */
export class ProviderSettings {
  constructor(
    private readonly reader: OptionReader,
    private readonly name: string,
    private readonly options: SecretOptions,
    ownOptions: readonly string[],
  ) {
    knownOptions(this.owner, options, ['name', 'label', 'clientId', ...ownOptions], reader);
    for (const option of ['label', 'clientId', 'clientSecret'] as const)
      this.check(option, options[option] === undefined || isText(options[option]), 'be text');
  }

  check(option: string, isRight: boolean, must: string): void {
    if (!isRight) this.reader.problem(this.owner, `has a wrong "${option}". It must ${must}.`);
  }

  clientId(): string {
    return this.options.clientId ?? this.text('CLIENT_ID');
  }

  clientSecret(): string {
    return this.options.clientSecret ?? this.secret('CLIENT_SECRET', (text) => text.trim()) ?? '';
  }

  text(suffix: string): string {
    return this.reader.text(this.setting(suffix)) ?? this.missing(suffix) ?? '';
  }

  secret<T>(suffix: string, parse: (text: string) => T): T | undefined {
    const setting = this.setting(suffix);
    if (!this.reader.has(setting)) return this.missing(suffix);
    const text = this.reader.secret(setting);
    return text === undefined ? text : this.reader.attempt(setting, () => parse(text));
  }

  private missing(suffix: string): undefined {
    this.reader.problem(this.setting(suffix), `is needed, for signing in with ${this.name}.`);
  }

  private setting(suffix: string): string {
    return `AUTH_SOCIAL_${this.name.toUpperCase().replaceAll('-', '_')}_${suffix}`;
  }

  private get owner(): string {
    return `The social provider ${this.name}`;
  }
}

const isText = (value: unknown): boolean => typeof value === 'string' && value.trim() !== '';
