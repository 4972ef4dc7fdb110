import { unescape } from 'node:querystring';
import { isRecord } from '../../common/values.js';

/** Libraries differ in how strictly they read a signature, so anything up to a delimiter counts as one. */
const JWTS = /ey[\w-]+\.[\w-]+\.[\w+/=-]*/g;

/** A guard that drops the scheme with `replace` drops it from the middle of a token too. */
const SCHEMES = /bearer\s*|(jwt|token)\s+/gi;

/** The texts in which a client may have sent a token: headers, the URL, and what a socket or RPC client adds. */
export function credentialTexts(carrier: object, message?: unknown): string[] {
  const { handshake, request, extra, connectionParams, getMap } = carrier as Record<
    string,
    unknown
  >;
  const views = [carrier, handshake, request, isRecord(extra) && extra.request].filter(isRecord);
  const metadata: unknown = typeof getMap === 'function' && getMap.call(carrier);
  const groups = [
    ...views.flatMap(({ headers, auth, url }) => [headers, auth, { url }]),
    ...[connectionParams, message].flatMap((sent) => [sent, isRecord(sent) && sent.headers]),
    metadata,
  ];
  return groups
    .filter(isRecord)
    .flatMap((group) => Object.entries(group))
    .flatMap(([name, value]) => (typeof value === 'string' && name !== 'referer' ? value : []));
}

export function bodyTexts({ body }: { body?: unknown; user?: unknown }): string[] {
  return isRecord(body) ? Object.values(body).filter((value) => typeof value === 'string') : [];
}

/** Each with its signature in the one spelling that this module reads. */
export function jwtsIn(texts: readonly string[]): string[] {
  const found = texts
    .map((text) => (text.includes('%') ? unescape(text) : text))
    .flatMap((text) => [text, text.replace(SCHEMES, '')])
    .flatMap((text) => text.match(JWTS) ?? []);
  const respelt = found.map((token) => {
    const cut = token.lastIndexOf('.') + 1;
    return token.slice(0, cut) + Buffer.from(token.slice(cut), 'base64url').toString('base64url');
  });
  return [...new Set(respelt)];
}
