import { type AuthFeature, knownOptions } from '../kit/feature.js';
import { type Duration, HOUR, MINUTE, parseDuration } from '../kit/helpers.js';
import { MailLoginController } from './mail-login.controller.js';
import { addressOf, MailLoginService } from './mail-login.service.js';
import { Tickets } from './tickets.js';

export interface MailLoginOptions {
  /** An unknown address gets a mail too, and an account when it is used. Default: off. */
  signUp?: boolean;
  /** Of a link and its code, from a minute to an hour. Default `'10m'`. */
  lifetime?: Duration;
}

/** Sign-in by a link or a six-digit code, which `accounts.deliver` sends. */
export function mailLogin(options: MailLoginOptions = {}): AuthFeature {
  return {
    name: 'mail-login',
    controllers: [MailLoginController],
    service: MailLoginService,
    configure(reader, { canSendMail }) {
      const given = knownOptions('mailLogin', options, ['signUp', 'lifetime'], reader);
      const { signUp = false } = given;
      const lifetime = parseDuration((given.lifetime ?? '10m') as Duration) ?? 0;
      if (typeof signUp !== 'boolean')
        reader.problem('mailLogin({ signUp })', 'must be true or false.');
      if (lifetime < MINUTE || lifetime > HOUR)
        reader.problem('mailLogin({ lifetime })', "must be a duration from '1m' to '1h'.");
      if (!canSendMail)
        reader.problem('mailLogin()', 'needs accounts.deliver or mail(), to send its mail.');
      return (kit) => ({
        service: new MailLoginService(kit, new Tickets(kit, lifetime), signUp === true),
        // An unproven address may be mistyped, so it is no way in to rely on.
        countWays: (user) =>
          Promise.resolve(user.emailVerified !== false && addressOf(user) ? 1 : 0),
      });
    },
  };
}
