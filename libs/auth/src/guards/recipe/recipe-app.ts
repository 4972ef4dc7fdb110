import type { Type } from '@nestjs/common';
import { isRecord } from '../../common/values.js';

export interface RecipeChoice {
  /** The strategy for access tokens, or false if a guard of the app's own verifies those. */
  strategy?: string | false;
  /** Strategies, by name, and guard or middleware classes whose users are not the module's, such as staff. */
  except?: readonly (string | Type)[];
}

export type RecipeOption = boolean | RecipeChoice;

export function isRecipeChoice(value: unknown): boolean {
  if (!isRecord(value) || Object.keys(value).length === 0) return false;
  const { strategy = false, except = [], ...others } = value;
  return (
    Object.keys(others).length === 0 &&
    (strategy === false || typeof strategy === 'string') &&
    Array.isArray(except) &&
    except.every((one) => typeof one === 'string' || typeof one === 'function')
  );
}

/** What `JwtModule.register` was given. */
export interface JwtModuleOptions {
  secret?: unknown;
  privateKey?: unknown;
  publicKey?: unknown;
  secretOrKeyProvider?: unknown;
  signOptions?: Record<string, unknown>;
  verifyOptions?: Record<string, unknown>;
}

/** What the module can see of the app round it. Nest makes the app's providers after this module. */
export interface RecipeApp {
  /** The app's passport strategies that have been made so far, by name. */
  strategies(): ReadonlyMap<string, object>;
  /** The classes of passport-jwt strategies that it provides and that have not been made. */
  unmadeStrategies(): string[];
  jwtModules(): JwtModuleOptions[];
}
