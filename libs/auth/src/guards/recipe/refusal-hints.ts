import type { RefusalWatcher } from '../../common/audit/refusal-recorder.js';
import type { AuthError } from '../../common/auth-error.js';
import type { Warnings } from '../../common/warnings.js';

/** Every reason for which the module rejects a token that the app alone may have accepted. */
const CURES: Record<string, string> = {
  expiry_missing:
    'give JwtModule signOptions.expiresIn, and set JWT_UNSAFE_ALLOW_MISSING_EXP=true until the old tokens are replaced',
  expiry_ignored:
    'refresh it: ignoreExpiration is not honoured. For a clockTolerance, set JWT_CLOCK_TOLERANCE',
  token_unseen: 'have that code call JwtService.verifyAsync',
  expired_long_ago: 'raise JWT_REFRESH_EXPIRES_IN, which is how long its logout is remembered',
  wrong_type: 'rename that claim in access tokens, or verify the token outside the access guard',
  wrong_issuer: 'sign it with that issuer, or unset JWT_ISSUER',
  wrong_audience: 'sign it with that audience, or unset JWT_AUDIENCE',
  too_large: 'raise JWT_MAX_TOKEN_BYTES',
  too_old: 'raise JWT_MAX_AGE',
  not_yet_valid: 'check the clock of the machine that signed it, and that iat is in seconds',
  claim_missing: 'add the claim, or change JWT_REQUIRED_CLAIMS or JWT_MAX_AGE',
  subject_missing: 'name the claim that has the id in the option claims.subject',
  critical_header: 'leave "crit" out of its header',
  algorithm_mismatch: 'use a longer secret: HS384 needs 48 bytes, and HS512 needs 64',
  key_unusable: 'replace the key. Make one with: npx nest-gatehouse keygen',
  second_factor_skipped: 'log users in with HttpSessionService.signIn or AccountService.signIn',
  subject_unknown:
    'name the claim that has the id in the option claims.subject. For a service, use TokenService.mint',
};

/** A client is told little. The app's developer gets the cause and the cure, once for each. */
export class RefusalHints implements RefusalWatcher {
  constructor(private readonly warnings: Warnings) {}

  refused({ reason, details }: AuthError): void {
    if (reason === 'refused_by_app' && details.sessionId !== undefined)
      this.warnings.once(
        reason,
        'Your code rejected a valid token of this module. If it should have passed, its claims differ from those of your own tokens, as with text for a number in "sub": have your "users" directory return your payload in "claims", or give it to TokenService.issue.',
      );
    const cure = CURES[reason];
    if (cure !== undefined)
      this.warnings.once(
        `refused ${reason}`,
        `A token was rejected because ${details.detail}. If it was one of your app's, ${cure}.`,
      );
  }
}
