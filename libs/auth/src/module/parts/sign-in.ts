import { AppLogins } from '../../accounts/login/app-logins.js';
import { Challenges } from '../../accounts/login/challenges.js';
import { Credentials } from '../../accounts/login/credentials.js';
import { SignInGate } from '../../accounts/login/gate.js';
import { RecoveryCodes } from '../../accounts/login/recovery-codes.js';
import { Voiding } from '../../accounts/login/voiding.js';
import { TokenService } from '../../sessions/token.service.js';
import type { OpenFeatures } from '../features/open-features.js';
import type { BaseParts } from './base.js';
import type { FactorParts } from './factors.js';
import type { SessionParts } from './sessions.js';
import type { TokenParts } from './tokens.js';
import type { UserParts } from './users.js';

export interface SignInParts {
  readonly gate: SignInGate;
  readonly tokens: TokenService;
  readonly credentials: Credentials;
  readonly recovery: RecoveryCodes;
  readonly voiding: Voiding;
}

export function signInParts(
  parts: BaseParts & SessionParts & UserParts & FactorParts & TokenParts,
  features: OpenFeatures,
): SignInParts {
  const { options, records, monitor } = parts;
  const gate = new SignInGate({
    ...parts,
    challenges: new Challenges(records, monitor),
    requireVerifiedEmail: Boolean(options.accounts?.requireVerifiedEmail),
  });
  const logins = new AppLogins({ ...parts, gate });
  const { credentialsNeedVerifiedEmail = false } = options.accounts ?? {};
  const credentials = new Credentials({
    ...parts,
    credentialsNeedVerifiedEmail,
    countWays: (user) => features.countWays(user),
    checkRemoval: (id, keptRoles) => features.checkRemoval(id, keptRoles),
  });
  return {
    gate,
    tokens: new TokenService({ ...parts, issue: (grant, info) => logins.issue(grant, info) }),
    credentials,
    recovery: new RecoveryCodes({ ...parts, gate, credentials }),
    voiding: new Voiding({ ...parts, isMereFactor: (kind) => features.isMereFactor(kind) }),
  };
}
