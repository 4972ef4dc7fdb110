import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { RefusalRecorder } from '../../common/audit/refusal-recorder.js';
import { AuthError } from '../../common/auth-error.js';
import { checkedId, type GrantInput } from '../../sessions/grant.js';
import type { IssuedTokens, SessionTokens } from '../../sessions/session-tokens.js';
import type { DirectoryClient } from '../users/directory-client.js';
import type { SignInGate } from './gate.js';
import type { SkippedFactors } from './skipped-factors.js';

/** `TokenService.issue`: the one way to a session that does not lead through the gate. */
export class AppLogins {
  constructor(
    private readonly parts: {
      sessionTokens: SessionTokens;
      skipped: SkippedFactors;
      gate: SignInGate;
      users: DirectoryClient;
      refusals: RefusalRecorder;
    },
  ) {}

  async issue(grant: GrantInput, info?: RequestInfo): Promise<IssuedTokens> {
    const { sessionTokens, skipped, refusals } = this.parts;
    const userId = checkedId(grant.id);
    if (await skipped.bars(userId))
      await refusals.recording('login', info, () => this.sendToGate(userId));
    const tokens = await sessionTokens.issue(grant, info);
    skipped.issued(userId, info);
    return tokens;
  }

  /** The client can answer the challenge as at any login. */
  private async sendToGate(subject: string): Promise<void> {
    const user = await this.parts.users.findWithHash(subject);
    if (!user) throw new AuthError('invalid_credentials', { reason: 'unknown_user', subject });
    await this.parts.gate.askForFactor(user, { name: 'app', methods: [] });
  }
}
