import {
  type Clock,
  digest,
  parseObject,
  randomText,
  sameDigest,
  shortDigest,
} from '../kit/helpers.js';
import { ClientDocuments } from './client-documents.js';
import { readMetadata } from './client-metadata.js';
import { OAuthError, parameter } from './errors.js';
import type { Settings } from './options.js';

/** How a client is shown to users. */
export interface ClientInfo {
  id: string;
  name: string;
  /** Who vouches for the name: the app, the `host` of the client's document, or nobody. */
  trust: 'listed' | 'document' | 'registered';
  host?: string;
}

/** @internal */
export interface Client extends ClientInfo {
  redirectUris: readonly string[];
  scopes?: readonly string[];
}

const REGISTERED = 'registered.';
const MAX_ID_LENGTH = 2000;

const unknownClient = (): OAuthError =>
  new OAuthError('invalid_client', 'The client is unknown, or its secret is wrong.');

/** A registered client's id is long, so tokens and events have this in its place. @internal */
export const shortIdOf = (id: string): string =>
  id.startsWith(REGISTERED) ? REGISTERED + shortDigest(id) : id;

/** @internal */
export const infoOf = ({ id, name, trust, host }: Client): ClientInfo => ({
  id: shortIdOf(id),
  name,
  trust,
  ...(host && { host }),
});

/** The three kinds of client. @internal */
export class Clients {
  private readonly documents: ClientDocuments | undefined;

  constructor(
    private readonly settings: Pick<Settings, 'clients' | 'registration' | 'clientDocuments'>,
    clock: Clock,
  ) {
    if (settings.clientDocuments)
      this.documents = new ClientDocuments(settings.clientDocuments, clock);
  }

  async find(id: string): Promise<Client> {
    const listed = this.listed(id);
    if (listed)
      return {
        id,
        name: listed.name,
        redirectUris: listed.redirectUris,
        scopes: listed.scopes,
        trust: 'listed',
      };
    const client = this.documents?.mayBe(id) ? await this.documents.find(id) : this.registered(id);
    if (client) return client;
    throw unknownClient();
  }

  /**
   * The id holds all of the metadata, so registrations take no room however many there are. It needs no
   * signature: anyone may register anything, and the consent page says so.
   */
  register(metadata: unknown): Client {
    const { name, redirectUris } = readMetadata(metadata);
    const json = JSON.stringify({
      n: randomText(12),
      client_name: name,
      redirect_uris: redirectUris,
    });
    const client = this.registered(REGISTERED + Buffer.from(json).toString('base64url'));
    if (client) return client;
    throw new OAuthError(
      'invalid_client_metadata',
      'The name and the redirect URIs are too long together.',
    );
  }

  /** At the token and revocation endpoints (RFC 6749 2.3). It fetches nothing. */
  authenticate(
    form: URLSearchParams,
    authorization: string | undefined,
  ): Pick<Client, 'id' | 'scopes' | 'trust'> {
    const [named, posted] = [parameter(form, 'client_id'), parameter(form, 'client_secret')];
    const basic = basicCredentials(authorization);
    if (basic && posted !== undefined)
      throw new OAuthError('invalid_request', 'Send the secret in one way only.');
    const [id = '', secret] = basic ?? [named, posted];
    const listed = this.listed(id);
    const other = this.documents?.mayBe(id) ? 'document' : this.registered(id)?.trust;
    const trust = listed ? 'listed' : other;
    const isProven =
      listed?.secret === undefined
        ? !secret
        : sameDigest(digest(listed.secret), secret && digest(secret));
    if (!trust || !isProven || (named ?? id) !== id) throw unknownClient();
    return { id: shortIdOf(id), scopes: listed?.scopes, trust };
  }

  private listed(id: string): Settings['clients'][number] | undefined {
    return this.settings.clients.find((client) => client.id === id);
  }

  private registered(id: string): Client | undefined {
    if (!this.settings.registration || !id.startsWith(REGISTERED) || id.length > MAX_ID_LENGTH)
      return undefined;
    try {
      const metadata = parseObject(
        Buffer.from(id.slice(REGISTERED.length), 'base64url').toString(),
      );
      const { name = 'An unnamed app', redirectUris } = readMetadata(metadata);
      return { id, name, redirectUris, trust: 'registered' };
    } catch {
      return undefined;
    }
  }
}

/** RFC 6749 2.3.1: both parts are form-encoded. */
function basicCredentials(authorization: string | undefined): [string, string] | undefined {
  const [, encoded] = /^basic +(\S*)$/i.exec(authorization ?? '') ?? [];
  if (encoded === undefined) return undefined;
  const [, id, secret] = /^([^:]*):(.*)$/s.exec(Buffer.from(encoded, 'base64').toString()) ?? [];
  const decode = (text = ''): string =>
    new URLSearchParams(`v=${text.replaceAll('&', '%26')}`).get('v') ?? '';
  return [decode(id), decode(secret)];
}
