import type { Type } from '@nestjs/common';
import type { AccountOptions } from '../../accounts/account-options.js';
import type { WayCounter } from '../../accounts/login/credentials.js';
import type { SettingsReader } from '../../common/config/settings-reader.js';
import type { Settings } from '../../common/config/settings.js';
import type { CredentialKind } from '../../tokens/credential-kind.js';
import type { FeatureKit } from './feature-kit.js';

/** A value for the `features` option, made by a function such as `totp()`. */
export interface AuthFeature {
  readonly name: string;
  /** Mounted under the routes' prefix. @internal */
  readonly controllers: readonly Type<object>[];
  /** The token under which the opened service can be injected. @internal */
  readonly service: abstract new (...args: never[]) => object;
  /** The name of the second factor that it checks; see `factorKind`. @internal */
  readonly secondFactor?: string;
  /** It keeps secrets in its records. @internal */
  readonly needsDataKeys?: boolean;
  /**
   * Reads its settings and checks its options. Problems go to `reader`, and so into the one start-up
   * message. What it returns is called only if there were none.
   * @internal
   */
  configure(reader: SettingsReader, accounts: AccountOptions, settings: Settings): FeatureOpener;
}

/** @internal */
export type FeatureOpener = (kit: FeatureKit) => OpenFeature | Promise<OpenFeature>;

/** @internal */
export interface OpenFeature {
  readonly service: object;
  /** For a way to sign in, so that a user's last one is never removed. */
  readonly countWays?: WayCounter;
  readonly credential?: CredentialKind;
  close?(): Promise<void>;
}
