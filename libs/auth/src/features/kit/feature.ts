import type { Type } from '@nestjs/common';
import type { Duration } from '../../common/config/duration.js';
import { isRecord, quote } from '../../common/values.js';
import type { App, Kit } from './contracts.js';
import type {
  CredentialKind,
  KnownUser,
  Mailer,
  MemberRules,
  ProtectedResource,
  Withdraw,
} from './data.js';

/** A value for the `features` option, made by a function such as `totp()`. */
export interface AuthFeature {
  readonly name: string;
  /** Mounted under the routes' prefix. @internal */
  readonly controllers: readonly Type<object>[];
  /** The token under which the opened service can be injected. @internal */
  readonly service: abstract new (...args: never[]) => object;
  /** The name of the second factor that it checks; see `factorKind`. @internal */
  readonly secondFactor?: string;
  /** The role whose holders it lets manage users. @internal */
  readonly adminRole?: string;
  /** It keeps secrets in its records. @internal */
  readonly needsDataKeys?: boolean;
  /** The defaults of its own rate limits, which an app changes in `throttle`. @internal */
  readonly limits?: Readonly<Record<string, { limit: number; window: Duration }>>;
  /**
   * Reads its settings and checks its options. Problems go to `reader`, and so into the one start-up
   * message. What it returns is called only if there were none.
   * @internal
   */
  configure(reader: OptionReader, app: App): FeatureOpener;
  /** For the feature that sends the app's mail, in place of `accounts.deliver`. Commands use it too. @internal */
  mailer?(reader: OptionReader, app: App): Mailer;
}

/** A feature adds the names of its `limits` here, with `declare module`, so that `throttle` accepts them. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface FeatureLimits {}

/** @internal */
export type FeatureOpener = (kit: Kit) => Contribution | Promise<Contribution>;

/** What an opened feature adds to the app. @internal */
export interface Contribution {
  readonly service: object;
  /** How many ways to log in it gives this user, so that the last one is never removed. */
  readonly countWays?: (user: KnownUser) => Promise<number>;
  /** A bearer credential that guards accept beside JWTs. */
  readonly credential?: CredentialKind;
  /** Decides on `@Member`. */
  readonly memberRules?: MemberRules;
  /** Those that `@OAuthResource` may name. */
  readonly resources?: readonly ProtectedResource[];
  /** Before a user is deleted, disabled or left with `keptRoles`. It rejects if the app cannot do without them. */
  readonly checkRemoval?: (
    userId: string,
    keptRoles?: readonly string[],
  ) => Promise<Withdraw | undefined>;
  close?(): Promise<void>;
}

/** The app's providers, for a hook that is written where nothing can be injected. */
export interface Providers {
  /** Finds a singleton in any module, as `app.get()` does. */
  get<Instance>(token: (abstract new (...args: never[]) => Instance) | string | symbol): Instance;
}

/** Reads settings by name, and collects what is wrong with them or with an option. */
export interface OptionReader {
  problem(name: string, text: string): void;
  /** Runs `parse`, and records what it throws as a problem with `name`. */
  attempt<T>(name: string, parse: () => T): T | undefined;
  text(name: string): string | undefined;
  list(name: string): string[];
  /** From `NAME`, or from the file in `NAME_FILE`. */
  secret(name: string): string | undefined;
  /** Whether a secret is given in either form. */
  has(name: string): boolean;
}

/** A feature's options, not yet trusted. One that is misspelt would be ignored, so it is a problem. @internal */
export function knownOptions<Name extends string>(
  feature: string,
  options: unknown,
  names: readonly Name[],
  reader: OptionReader,
): Partial<Record<Name, unknown>> {
  if (!isRecord(options)) {
    reader.problem(`${feature}()`, 'takes its options as an object.');
    return {};
  }
  for (const name of Object.keys(options))
    if (!names.includes(name as Name))
      reader.problem(`${feature}()`, `has no option ${quote(name)}, only ${names.join(', ')}.`);
  return options as Partial<Record<Name, unknown>>;
}
