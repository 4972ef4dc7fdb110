import { type AuthFeature, knownOptions } from '../kit/feature.js';
import { TotpController } from './totp.controller.js';
import { NAME, TotpService } from './totp.service.js';

export interface TotpOptions {
  /** The name under which authenticator apps list the account. */
  issuer: string;
}

/** Codes from an authenticator app (RFC 6238) as a second factor, with recovery codes. */
export function totp(options: TotpOptions): AuthFeature {
  return {
    name: NAME,
    controllers: [TotpController],
    service: TotpService,
    secondFactor: NAME,
    needsDataKeys: true,
    configure(reader) {
      const { issuer } = knownOptions('totp', options, ['issuer'], reader);
      if (typeof issuer !== 'string' || !/^(?=.*\S)[^:\p{Cc}\p{Cs}]{1,40}$/u.test(issuer))
        reader.problem(
          'totp({ issuer })',
          "needs the app's name, of 1 to 40 characters and without a colon.",
        );
      return (kit) => ({ service: new TotpService(kit, issuer as string) });
    },
  };
}
