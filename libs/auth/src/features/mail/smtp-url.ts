import { isLoopback, parseUrl } from '../kit/helpers.js';

export interface SmtpServer {
  readonly host: string;
  readonly port: number;
  /** TLS from the first byte, in place of STARTTLS. */
  readonly isImplicitTls: boolean;
  readonly isLoopback: boolean;
  readonly auth: { user: string; pass: string } | undefined;
}

/** RFC 8314. */
const PORTS = { implicitTls: 465, submission: 587 };
const FORM =
  'must look like smtps://user:password@smtp.example.com or smtp://localhost:1025. Percent-encode any / ? # or % in the user and the password.';

/** Its errors never quote the text, which holds a password. */
export function parseSmtpUrl(text: string): SmtpServer {
  const url = parseUrl(text.trim());
  // The parser leaves the host of an unknown scheme as it was written.
  const host = url && parseUrl(`http://${url.hostname}`);
  if (!url || !host || !/^smtps?:$/.test(url.protocol) || url.pathname.length > 1 || url.hash)
    throw new Error(FORM);
  // nodemailer reads options there, of which some switch TLS off or log the password.
  if (url.search)
    throw new Error('takes no options after a ?. For those, give mail() a transport of your own.');
  if ((url.username === '') !== (url.password === ''))
    throw new Error('must have both a user and a password, or neither.');
  const isSmtps = url.protocol === 'smtps:';
  const port = Number(url.port || (isSmtps ? PORTS.implicitTls : PORTS.submission));
  return {
    host: host.hostname.replace(/^\[|\]$/g, ''),
    port,
    isImplicitTls: isSmtps || port === PORTS.implicitTls,
    isLoopback: isLoopback(host),
    auth: url.username ? { user: decoded(url.username), pass: decoded(url.password) } : undefined,
  };
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw new Error(FORM);
  }
}
