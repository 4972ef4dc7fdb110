import type { AuthFeature } from '../kit/feature.js';
import { ConsentController } from './consent.controller.js';
import { OAuthService } from './oauth.service.js';
import { type OAuthOptions, readSettings } from './options.js';
import { ProtocolController } from './protocol.controller.js';
import { Server } from './server.js';

declare module '../kit/feature.js' {
  interface FeatureLimits {
    oauthPerAddress: true;
    oauthTokenPerAddress: true;
  }
}

/** Protects routes, such as an MCP server's, with OAuth, and issues the tokens for them unless an outside issuer does. */
export function oauth(options: OAuthOptions): AuthFeature {
  return {
    name: 'oauth',
    controllers: [ProtocolController, ConsentController],
    service: OAuthService,
    limits: {
      oauthPerAddress: { limit: 300, window: '15m' },
      oauthTokenPerAddress: { limit: 3000, window: '1m' },
    },
    configure(reader, app) {
      const settings = readSettings(options, reader, app);
      return (kit) => {
        const server = new Server(kit, settings);
        return {
          service: new OAuthService(server),
          resources: settings.resources,
          credential: settings.own.length > 0 ? server.tokens : undefined,
        };
      };
    },
  };
}
