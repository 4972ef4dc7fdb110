import type { AuthFeature } from '../kit/feature.js';
import { PasskeyLoginController } from './passkey-login.controller.js';
import { FACTOR } from './passkey-records.js';
import { PasskeysController } from './passkeys.controller.js';
import { Passkeys } from './passkeys.js';
import { type PasskeyOptions, readRelyingParty } from './relying-party.js';
import { WebAuthn } from './webauthn.js';

export type { PasskeyOptions };

/** Passkeys as a way to sign in, a second factor and a step-up. Needs `@simplewebauthn/server`. */
export function passkeys(options: PasskeyOptions = {}): AuthFeature {
  return {
    name: 'passkeys',
    controllers: [PasskeyLoginController, PasskeysController],
    service: Passkeys,
    secondFactor: FACTOR,
    configure(reader, { publicUrl }) {
      const party = readRelyingParty(options, reader, publicUrl);
      return async (kit) => {
        const service = new Passkeys(kit, await WebAuthn.load(party));
        return { service, countWays: ({ id }) => service.stored.count(id) };
      };
    },
  };
}
