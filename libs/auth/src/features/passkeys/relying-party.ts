import type { OptionReader } from '../kit/feature.js';
import { isRecord, isTrustedOrigin, parseUrl, quote } from '../kit/helpers.js';

export interface PasskeyOptions {
  /** The domain that passkeys belong to, for good: `example.com`. Default: `AUTH_PASSKEY_RP_ID`, or the host of `AUTH_PUBLIC_URL`. */
  rpId?: string;
  /** Of the pages that use them: `https://app.example.com` or `https://*.example.com`. Default: `AUTH_PASSKEY_ORIGINS`, or that of `AUTH_PUBLIC_URL`. */
  origins?: readonly string[];
  /** What a browser may call the app. Default: `rpId`. */
  name?: string;
}

export interface RelyingParty {
  id: string;
  name: string;
  origins: string[];
}

const NAMES = ['rpId', 'origins', 'name'];
/** The last label starts with a letter, since WebAuthn takes no IP address. */
const DOMAIN = /^(localhost|([a-z\d]([a-z\d-]*[a-z\d])?\.)+[a-z]([a-z\d-]*[a-z\d])?)$/;
/** What an Android app sends: the SHA-256 of its signing certificate. */
const ANDROID_APP = /^android:apk-key-hash:[\w-]{43}$/;

export function readRelyingParty(
  options: PasskeyOptions,
  reader: OptionReader,
  publicUrl: string | undefined,
): RelyingParty {
  const problem = (text: string): void => reader.problem('passkeys:', text);
  const given: Record<string, unknown> = isRecord(options) ? options : {};
  const site = parseUrl(publicUrl);
  const listed = reader.list('AUTH_PASSKEY_ORIGINS');
  const {
    rpId = reader.text('AUTH_PASSKEY_RP_ID') ?? site?.hostname,
    origins = listed.length === 0 && site ? [site.origin] : listed,
    name,
  } = given;
  for (const key of Object.keys(given).filter((key) => !NAMES.includes(key)))
    problem(`${quote(key)} is not one of ${NAMES.join(', ')}.`);
  if (name !== undefined && (typeof name !== 'string' || name.trim() === ''))
    problem('name must be text.');

  const id = typeof rpId === 'string' && DOMAIN.test(rpId) ? rpId : '';
  if (!id)
    problem(
      `rpId (or AUTH_PASSKEY_RP_ID) is ${quote(rpId)}. It must be a domain in lower-case ASCII, such as example.com or localhost, with no scheme or port. Browsers refuse an IP address. The default is the host of AUTH_PUBLIC_URL.`,
    );
  const list: unknown[] = Array.isArray(origins) ? origins : [];
  if (list.length === 0)
    problem('origins (or AUTH_PASSKEY_ORIGINS) must list an origin, such as https://example.com.');
  for (const origin of list) {
    const fault = faultOf(origin, id);
    if (fault) problem(`the origin ${quote(origin)} ${fault}`);
  }
  return {
    id,
    name: typeof name === 'string' ? name : id,
    origins: list.map((origin) => webUrl(origin)?.origin ?? String(origin)),
  };
}

/** Whether `origin`, as a browser spells it, is under one of the party's wildcards. */
export function fitsWildcard({ origins }: RelyingParty, origin: unknown): origin is string {
  const wildcards = origins.filter((entry) => entry.includes('*'));
  return (
    typeof origin === 'string' &&
    webUrl(origin)?.origin === origin &&
    isTrustedOrigin(origin, wildcards)
  );
}

function webUrl(origin: unknown): URL | undefined {
  const url = parseUrl(origin);
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}

function faultOf(origin: unknown, rpId: string): string | undefined {
  if (typeof origin === 'string' && ANDROID_APP.test(origin)) return undefined;
  const url = webUrl(origin);
  if (!url || url.href !== `${url.origin}/`)
    return 'must be a scheme, a host and perhaps a port, with no path.';
  if (url.hostname.includes('*') && !DOMAIN.test(url.hostname.replace(/^\*\./, '')))
    return 'may have a wildcard only as its first label, as in https://*.example.com.';
  if (rpId && !isWithin(url.hostname, rpId))
    return `does not fit the rpId ${quote(rpId)}. Its host must be that domain, or one under it.`;
  if (url.protocol === 'http:' && !isWithin(url.hostname, 'localhost'))
    return 'needs https. Browsers allow http only on localhost.';
  return undefined;
}

function isWithin(host: string, domain: string): boolean {
  return `.${host}`.endsWith(`.${domain}`);
}
