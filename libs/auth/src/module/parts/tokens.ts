import type { AccountRecord } from '../../accounts/users/account.store.js';
import { RefusalRecorder } from '../../common/audit/refusal-recorder.js';
import { RefusalHints } from '../../guards/recipe/refusal-hints.js';
import { Alerts } from '../../monitoring/alerts.js';
import { Refresh } from '../../sessions/refresh.js';
import { ServiceTokens } from '../../sessions/service-tokens.js';
import { SessionTokens } from '../../sessions/session-tokens.js';
import { TokenDrafts } from '../../sessions/token-drafts.js';
import { TokenSigner } from '../../sessions/token-signer.js';
import { TokenReader } from '../../tokens/token-reader.js';
import { TokenVerifier } from '../../tokens/token-verifier.js';
import type { OpenFeatures } from '../features/open-features.js';
import type { BaseParts } from './base.js';
import type { FactorParts } from './factors.js';
import type { SessionParts } from './sessions.js';
import type { UserParts } from './users.js';

export interface TokenParts {
  readonly reader: TokenReader;
  readonly verifier: TokenVerifier;
  readonly signer: TokenSigner;
  readonly sessionTokens: SessionTokens;
  readonly refresh: Refresh;
  readonly serviceTokens: ServiceTokens;
  readonly refusals: RefusalRecorder;
}

export function tokenParts(
  parts: BaseParts & SessionParts & UserParts & FactorParts,
  features: OpenFeatures,
): TokenParts {
  const { options, settings, ring, issuers, clock, audit, throttle, sessions } = parts;
  const { mirror, survivors, skipped, warnings } = parts;
  const reader = new TokenReader(ring, issuers, options.claims ?? {}, settings.tokens, warnings);
  const verifier = new TokenVerifier(
    reader,
    mirror,
    survivors,
    skipped,
    settings.tokens,
    clock,
    features,
  );

  const signer = new TokenSigner(ring, issuers, settings.tokens, clock);
  const serviceTokens = new ServiceTokens(sessions, signer, audit);
  const firstInWindow = async (key: string, window: number): Promise<boolean> =>
    (await throttle.count(key, 1, window)).count === 1;
  const refusals = new RefusalRecorder(audit, [
    new Alerts(audit, serviceTokens, firstInWindow, clock),
    ...(options.recipe || parts.strict ? [new RefusalHints(warnings)] : []),
  ]);

  const { lifetime } = settings.tokens;
  const drafts = new TokenDrafts({ ...parts, signer, lifetime, idToken: options.idToken });
  const sessionTokens = new SessionTokens({ ...parts, drafts });
  const refresh = new Refresh({
    ...parts,
    drafts,
    refusals,
    currentGrant: (session, account) => parts.users.currentGrant(session, account as AccountRecord),
    needsGate: (userId) => skipped.bars(userId),
    grace: settings.sessions.grace,
  });
  return { reader, verifier, signer, sessionTokens, refresh, serviceTokens, refusals };
}
