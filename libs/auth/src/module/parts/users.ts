import { OneTimeTokens } from '../../accounts/one-time-tokens.js';
import { Outbox } from '../../accounts/outbox.js';
import { BuiltInDirectory } from '../../accounts/users/built-in-directory.js';
import { DirectoryClient } from '../../accounts/users/directory-client.js';
import type { UserDirectory } from '../../accounts/users/user-directory.js';
import type { MaybePromise } from '../../common/values.js';
import { claimsOfRecipe, type ImpliedClaims, NO_CLAIMS } from '../../sessions/implied-claims.js';
import type { BaseParts } from './base.js';
import type { LogParts } from './log.js';

/** Gives the app's own directory. It is lazy, since that may inject this module's services. */
export type DirectorySource = () => MaybePromise<UserDirectory>;

export interface UserParts {
  readonly users: DirectoryClient;
  readonly imply: ImpliedClaims;
  readonly oneTimeTokens: OneTimeTokens;
  readonly outbox: Outbox;
}

export function userParts(base: BaseParts & LogParts, appsOwn?: DirectorySource): UserParts {
  const { store, monitor, options, settings } = base;
  const builtIn = new BuiltInDirectory(store, monitor);
  const imply = options.recipe ? claimsOfRecipe(options.claims?.subject) : NO_CLAIMS;
  const directory = appsOwn ?? ((): UserDirectory => builtIn);
  // Of the stores, only a PostgreSQL server is likely to hold the app's own users too.
  const isPostgres = options.store
    ? 'postgres' in options.store
    : settings.store.location.kind === 'postgres';
  const sharesStore = appsOwn === undefined || isPostgres;
  const users = new DirectoryClient(directory, appsOwn !== undefined, {
    ...base,
    imply,
    sharesStore,
  });
  const oneTimeTokens = new OneTimeTokens(store, monitor, users);
  return {
    users,
    imply,
    oneTimeTokens,
    outbox: new Outbox({
      ...base,
      oneTimeTokens,
      users,
      notifyRemoval: options.accounts?.notifyRemoval,
    }),
  };
}
