import type { App } from '../kit/contracts.js';
import type { ProtectedResource } from '../kit/data.js';
import { knownOptions, type OptionReader } from '../kit/feature.js';
import { type Fetch, isRecord, quote } from '../kit/helpers.js';
import { redirectProblem } from './redirects.js';

export interface OAuthResourceOptions {
  /** As clients reach it, with any global prefix. The resource's identifier is `AUTH_PUBLIC_URL` and this. */
  path: string;
  /** Each scope, with the words in which the consent page describes it. In a list, the names stand for the words. */
  scopes: Readonly<Record<string, string>> | readonly string[];
}

export interface OAuthClientOptions {
  id: string;
  /** Shown on the consent page. */
  name: string;
  /** Compared exactly, except that a loopback address may have any port. */
  redirectUris: readonly string[];
  /** For a client that runs on a server. At least 32 characters. */
  secret?: string;
  /** The most that it may ask for. Default: all. */
  scopes?: readonly string[];
}

export interface OAuthOptions {
  resources: readonly OAuthResourceOptions[];
  /** The clients that you know. */
  clients?: readonly OAuthClientOptions[];
  /** Lets any client register itself (RFC 7591). Default: off. */
  registration?: boolean;
  /** For clients whose id is the URL of a document that describes them. Default: on, for any public host. */
  clientDocuments?:
    | false
    | {
        /** Only from these hosts. */
        hosts?: readonly string[];
        /** Fetches in the module's place, as through a proxy. It must keep requests off private addresses itself. */
        unsafeFetch?: Fetch;
      };
}

/** @internal */
export interface Resource extends ProtectedResource {
  readonly descriptions: ReadonlyMap<string, string>;
  /** The outside issuers of its tokens. Without any, they are this app's. */
  readonly issuers: readonly string[];
}

/** @internal */
export interface Settings extends Required<Omit<OAuthOptions, 'resources'>> {
  readonly issuer: string;
  readonly resources: readonly Resource[];
  /** The resources whose tokens this app issues. Without any, it is no authorization server. */
  readonly own: readonly Resource[];
}

/** RFC 6749 3.3. */
const SCOPE = /^[!#-[\]-~]{1,100}$/;
/** What clients ask for out of habit. A grant always has a refresh token, and never an ID token. */
const RESERVED = ['offline_access', 'openid'];

/** Without these a user could not connect an app, or not disconnect it. */
const NEEDED_ROUTES = [
  'authorize',
  'token',
  'revoke',
  'consent/:token',
  'grants',
  'grants/:id',
].map((name) => `oauth/${name}`);

const isText = (value: unknown): value is string =>
  typeof value === 'string' && value.trim() !== '';
const isTexts = (value: unknown): value is string[] =>
  Array.isArray(value) && value.length > 0 && value.every(isText);

/** RFC 8414 3.1 and RFC 9728 3.1: the well-known part goes between the host and the path. @internal */
export function wellKnown(name: string, identifier: string): URL {
  const { origin, pathname } = new URL(identifier);
  return new URL(`/.well-known/${name}${pathname.replace(/\/$/, '')}`, origin);
}

/** @internal */
export function readSettings(options: unknown, reader: OptionReader, app: App): Settings {
  const names = ['resources', 'clients', 'registration', 'clientDocuments'] as const;
  const given = knownOptions('oauth', options, names, reader);
  const {
    clients = [],
    registration = false,
    clientDocuments = {},
  } = given as Partial<OAuthOptions>;
  const issuer = app.publicUrl ?? 'https://unset.invalid';
  if (!reader.text('AUTH_PUBLIC_URL'))
    reader.problem('AUTH_PUBLIC_URL', 'is needed by oauth(), as in https://api.example.com.');
  const resources = listOf('resources', given.resources, reader, (one) =>
    readResource(one, issuer, app),
  );
  if (Array.isArray(given.resources) && given.resources.length === 0)
    reader.problem('oauth({ resources })', 'needs at least one.');
  const own = resources.filter(({ issuers }) => issuers.length === 0);
  const listed = listOf('clients', clients, reader, (one) => readClient(one, own));

  if (typeof registration !== 'boolean')
    reader.problem('oauth({ registration })', 'must be true or false.');
  if (clientDocuments !== false) {
    const { hosts, unsafeFetch } = knownOptions(
      'oauth: clientDocuments',
      clientDocuments,
      ['hosts', 'unsafeFetch'],
      reader,
    );
    const hasHosts = isRecord(clientDocuments) && 'hosts' in clientDocuments;
    if ((hasHosts && !isTexts(hosts)) || !['undefined', 'function'].includes(typeof unsafeFetch))
      reader.problem(
        'oauth({ clientDocuments })',
        'needs a list of host names in hosts, and a function in unsafeFetch.',
      );
  }
  if (own.length > 0 && !app.hasRoute('ui/consent'))
    reader.problem(
      'oauth()',
      `needs pages() in features, for the login and the consent page. Or give an entry of "issuers" the audience ${quote(own[0]?.id)}.`,
    );
  const lacked = NEEDED_ROUTES.filter((route) => !app.hasRoute(route));
  if (own.length > 0 && lacked.length > 0)
    reader.problem(
      'oauth()',
      `needs the routes ${lacked.join(', ')}. Turn "routes" on, and do not leave them out.`,
    );
  if (own.length === 0 && resources.length > 0 && (listed.length > 0 || registration))
    reader.problem(
      'oauth()',
      'has clients or registration, but an outside issuer serves every resource.',
    );
  return { issuer, resources, own, clients: listed, registration, clientDocuments };
}

/** `read` throws a phrase for what is wrong. */
function listOf<T extends { id: string }>(
  name: string,
  list: unknown,
  reader: OptionReader,
  read: (entry: Record<string, unknown>) => T,
): T[] {
  const option = `oauth({ ${name} })`;
  if (!Array.isArray(list) || !list.every(isRecord)) {
    reader.problem(option, 'must be a list of objects.');
    return [];
  }
  const all = list.flatMap(
    (entry, at) => reader.attempt(`${option}[${at}]`, () => read(entry)) ?? [],
  );
  if (new Set(all.map(({ id }) => id)).size < all.length) reader.problem(option, 'has one twice.');
  return all;
}

function checkNoOther(others: object): void {
  const [stray] = Object.keys(others);
  if (stray !== undefined) throw new Error(`has no option ${quote(stray)}.`);
}

function readResource(
  { path, scopes, ...others }: Record<string, unknown>,
  base: string,
  app: App,
): Resource {
  checkNoOther(others);
  if (typeof path !== 'string' || !/^(\/(?!\.+(\/|$))[\w.~-]+)+$/.test(path))
    throw new Error("needs a path such as '/mcp', without a slash at its end.");
  const entries = isTexts(scopes)
    ? scopes.map((name) => [name, name])
    : Object.entries(isRecord(scopes) ? scopes : {});
  const isScope = (entry: unknown[]): entry is [string, string] =>
    SCOPE.test(entry[0] as string) && !RESERVED.includes(entry[0] as string) && isText(entry[1]);
  if (entries.length === 0 || !entries.every(isScope))
    throw new Error(
      `needs scopes, as in { 'notes:read': 'Read your notes' }. A name has no spaces or quotes, and is not ${RESERVED.join(' or ')}.`,
    );
  const id = base + path;
  if (app.audience.includes(id))
    throw new Error('has JWT_AUDIENCE as its identifier, so logins would be refused everywhere.');
  const twin = app.issuers
    .flatMap(({ audience }) => audience)
    .find((name) => name !== id && name.toLowerCase().replace(/\/+$/, '') === id.toLowerCase());
  if (twin)
    throw new Error(
      `is ${quote(id)}, which "issuers" has spelled ${quote(twin)}. Make them the same.`,
    );
  const descriptions = new Map(entries);
  return {
    ...{ path, id, descriptions, scopes: [...descriptions.keys()] },
    metadataUrl: wellKnown('oauth-protected-resource', id).href,
    issuers: app.issuers.filter(({ audience }) => audience.includes(id)).map(({ name }) => name),
  };
}

function readClient(
  entry: Record<string, unknown>,
  resources: readonly Resource[],
): OAuthClientOptions {
  const { id, name, redirectUris, secret, scopes, ...others } = entry;
  checkNoOther(others);
  if (
    typeof id !== 'string' ||
    !/^[!-~]{1,200}$/.test(id) ||
    !isText(name) ||
    !isTexts(redirectUris)
  )
    throw new Error('needs an id, a name and a list of redirectUris.');
  for (const uri of redirectUris) {
    const problem = redirectProblem(uri);
    if (problem) throw new Error(`has the redirect URI ${quote(uri)}, which ${problem}.`);
  }
  // A setting that is missing must not turn it into a client that needs no secret.
  if ('secret' in entry && !(typeof secret === 'string' && secret.length >= 32))
    throw new Error('needs a secret of 32 characters or more, or no "secret" at all.');
  const offered = resources.flatMap((resource) => resource.scopes);
  if ('scopes' in entry && !(isTexts(scopes) && scopes.every((scope) => offered.includes(scope))))
    throw new Error(`needs in scopes some of ${offered.join(', ')}.`);
  return entry as unknown as OAuthClientOptions;
}
