import { Factors } from '../../accounts/login/factors.js';
import { SkippedFactors } from '../../accounts/login/skipped-factors.js';
import { TokenHolders } from '../../accounts/users/token-holders.js';
import { toArray } from '../../common/values.js';
import { checkedNames } from '../../sessions/grant.js';
import type { BaseParts } from './base.js';
import type { SessionParts } from './sessions.js';
import type { UserParts } from './users.js';

export interface FactorParts {
  readonly factors: Factors;
  readonly skipped: SkippedFactors;
  readonly needFactor: ReadonlySet<string>;
  readonly strict: boolean;
}

export function factorParts(parts: BaseParts & SessionParts & UserParts): FactorParts {
  const { options, features, records, roles, users } = parts;
  const { requiredFor, retired = [], strict = false } = options.secondFactor ?? {};
  const known = features.flatMap(({ feature }) => feature.secondFactor ?? []);
  const made = {
    factors: new Factors(records, known, retired, features.length > 0),
    needFactor: roles.holdersOfRole(checkedNames(requiredFor, 'Roles')),
    strict,
  };
  const holders = new TokenHolders(users, toArray(options.claims?.subject));
  return { ...made, skipped: new SkippedFactors({ ...parts, ...made, holders }) };
}
