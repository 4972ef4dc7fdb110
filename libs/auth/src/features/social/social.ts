import type { AuthFeature } from '../kit/feature.js';
import { readAddresses } from './addresses.js';
import { Flows } from './flows.js';
import { Links } from './links.js';
import { checkOptions, type SocialOptions } from './options.js';
import { SocialRedirectController } from './redirect.controller.js';
import { remoteThrough } from './remote.js';
import { SignUp } from './sign-up.js';
import { SocialController } from './social.controller.js';
import { SocialService } from './social.service.js';
import { Steps } from './steps.js';
import { Verification } from './verification.js';

/** Sign-in through OpenID Connect providers and GitHub. */
export function social(given: SocialOptions): AuthFeature {
  const options = { ...given };
  return {
    name: 'social',
    // In this order, or Express would take "links" for a provider.
    controllers: [SocialController, SocialRedirectController],
    service: SocialService,
    configure(reader, app) {
      const providers = checkOptions(options, reader).map(
        (provider) => [provider.name, provider.configure(reader)] as const,
      );
      const openAddresses = readAddresses(options, reader, app);
      return (kit) => {
        const remote = remoteThrough(options.fetch);
        const connections = new Map(
          providers.map(([name, connect]) => [name, connect(remote, kit.app.clock)]),
        );
        const addresses = openAddresses();
        const flows = new Flows(connections, addresses, new Steps(kit.records));
        const links = new Links(kit, connections);
        const signUp = new SignUp(kit, links, options.onNewUser);
        return {
          service: new SocialService(kit, addresses, flows, links, signUp, new Verification(kit)),
          countWays: ({ id }) => links.countWays(id),
        };
      };
    },
  };
}
