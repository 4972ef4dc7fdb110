import type { Kit } from '../kit/contracts.js';
import { AccessTokens } from './access-tokens.js';
import { Authorizations } from './authorizations.js';
import { Clients } from './clients.js';
import { Consents } from './consents.js';
import type { Settings } from './options.js';
import { TokenEndpoint } from './token-endpoint.js';

/** The parts of the authorization server. */
export class Server {
  readonly clients: Clients;
  readonly tokens: AccessTokens;
  readonly authorizations: Authorizations;
  readonly consents: Consents;
  readonly endpoint: TokenEndpoint;

  constructor(
    readonly kit: Kit,
    readonly settings: Settings,
  ) {
    this.clients = new Clients(settings, kit.app.clock);
    this.tokens = new AccessTokens(kit, settings.issuer);
    const parts = { ...kit, settings, clients: this.clients, tokens: this.tokens };
    this.authorizations = new Authorizations(parts);
    this.consents = new Consents(parts);
    this.endpoint = new TokenEndpoint(parts);
  }
}
