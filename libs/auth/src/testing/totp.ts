import { Secret, TOTP } from 'otpauth';
import type { Clock } from '../common/clock.js';

/** What an authenticator app shows for the `secret` of a set-up. A code is good once, so move the clock for the next. */
export function totpCode(secret: string, clock: Clock = Date): string {
  if (typeof secret !== 'string')
    throw new TypeError('totpCode needs the "secret" of a set-up. Did that request succeed?');
  return TOTP.generate({ secret: Secret.fromBase32(secret), timestamp: clock.now() });
}
