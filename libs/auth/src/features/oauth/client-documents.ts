import { isIP } from 'node:net';
import {
  type Clock,
  fetchText,
  messageOf,
  MINUTE,
  parseObject,
  parseUrl,
  RecentMap,
  SECOND,
  toArray,
  unavailable,
} from '../kit/helpers.js';
import { readMetadata } from './client-metadata.js';
import type { Client } from './clients.js';
import { OAuthError } from './errors.js';
import type { OAuthOptions } from './options.js';
import { publicFetch } from './public-fetch.js';

const [TIMEOUT, MAX_BYTES, MAX_AT_ONCE] = [5 * SECOND, 16 * 1024, 20];
const [KEPT, KEPT_FOR] = [500, 10 * MINUTE];

/** Client ID metadata documents: a client's id is the https URL of its description. */
export class ClientDocuments {
  private readonly known = new RecentMap<{ client: Client; until: number }>(KEPT);
  private readonly flights = new Map<string, Promise<Client>>();

  constructor(
    private readonly options: Exclude<OAuthOptions['clientDocuments'], false | undefined>,
    private readonly clock: Clock,
  ) {}

  /** In its one normal spelling, with a host name, the default port and a path. */
  mayBe(id: string): boolean {
    const url = id.length <= 512 ? parseUrl(id) : undefined;
    if (url?.protocol !== 'https:' || id !== url.origin + url.pathname + url.search) return false;
    if (url.port || url.pathname === '/' || isIP(url.hostname) || !url.hostname.includes('.'))
      return false;
    return this.options.hosts?.some((host) => host.toLowerCase() === url.hostname) ?? true;
  }

  async find(id: string): Promise<Client> {
    const known = this.known.get(id);
    if (known && known.until > this.clock.now()) return known.client;
    if (!this.flights.has(id) && this.flights.size >= MAX_AT_ONCE)
      throw unavailable('documents_busy', 'too many client documents are being fetched');
    const flight = this.flights.get(id) ?? this.fetch(id).finally(() => this.flights.delete(id));
    this.flights.set(id, flight);
    return flight;
  }

  /** The cause goes to the audit trail alone, since it tells of the network. */
  private async fetch(id: string): Promise<Client> {
    const url = new URL(id);
    try {
      const send = this.options.unsafeFetch ?? publicFetch;
      const document = parseObject(
        await fetchText(url, { accept: 'application/json' }, send, TIMEOUT, MAX_BYTES),
      );
      const { name = url.hostname, redirectUris } = readMetadata(document);
      if (document?.client_id !== id) throw new Error('its client_id is not its URL');
      const methods = [
        document.token_endpoint_auth_method ?? 'none',
        ...toArray(document.token_endpoint_auth_methods_supported),
      ];
      if (!methods.includes('none') || 'client_secret' in document)
        throw new Error('it asks for client authentication, which is not supported for documents');
      const client = { id, name, redirectUris, trust: 'document', host: url.hostname } as const;
      this.known.set(id, { client, until: this.clock.now() + KEPT_FOR });
      return client;
    } catch (error) {
      throw new OAuthError('invalid_client', "The client's metadata document could not be used.", {
        detail: `the client document at ${url.hostname} was refused: ${messageOf(error)}`,
      });
    }
  }
}
