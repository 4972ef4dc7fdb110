import { Challenges } from '../../sign-in/challenges.js';
import { Credentials } from '../../sign-in/credentials.js';
import { Factors } from '../../sign-in/factors.js';
import { SignInGate } from '../../sign-in/gate.js';
import { Voiding } from '../../sign-in/voiding.js';
import type { BaseParts } from './base.js';
import type { SessionParts } from './sessions.js';
import type { TokenParts } from './tokens.js';
import type { UserParts } from './users.js';

export interface SignInParts {
  readonly factors: Factors;
  readonly gate: SignInGate;
  readonly credentials: Credentials;
  readonly voiding: Voiding;
}

export function signInParts(parts: BaseParts & SessionParts & UserParts & TokenParts): SignInParts {
  const { options, features, records, monitor } = parts;
  const factors = new Factors(
    records,
    features.flatMap(({ feature }) => feature.secondFactor ?? []),
    options.secondFactor?.retired ?? [],
    features.length > 0,
  );
  const gate = new SignInGate({
    ...parts,
    factors,
    challenges: new Challenges(records, monitor),
    requireVerifiedEmail: Boolean(options.accounts?.requireVerifiedEmail),
  });
  return {
    factors,
    gate,
    credentials: new Credentials({ ...parts, factors }),
    voiding: new Voiding(parts),
  };
}
