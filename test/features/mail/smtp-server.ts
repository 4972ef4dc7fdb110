import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { SMTPServer } from 'smtp-server';
import { later, tempDir, until } from '../../support/tools.js';

export const SHOP = {
  AUTH_MAIL_FROM: 'no-reply@shop.example',
  AUTH_PUBLIC_URL: 'https://shop.example',
};

export const refusal = (responseCode: number, message = 'No') =>
  Object.assign(new Error(message), { responseCode });

const headOf = (entity: string) => entity.slice(0, entity.indexOf('\r\n\r\n'));

function decodedPart(raw: string, type: string) {
  const boundary = /boundary="(.*)"/.exec(raw)![1];
  const part = raw.split(`--${boundary}`).find((one) => headOf(one).includes(type))!;
  const body = part.slice(headOf(part).length + 4);
  if (headOf(part).includes('base64')) return Buffer.from(body, 'base64').toString();
  if (!headOf(part).includes('quoted-printable')) return body;
  return decodeURIComponent(
    body.replaceAll('=\r\n', '').replaceAll('%', '%25').replaceAll('=', '%'),
  );
}

function parsed(raw: string, { envelope, secure }: any) {
  const lines = headOf(raw)
    .replace(/\r\n[ \t]+/g, ' ')
    .split('\r\n');
  const plain = decodedPart(raw, 'text/plain');
  return {
    secure,
    sender: envelope.mailFrom.address,
    recipients: envelope.rcptTo.map(({ address }: any) => address),
    headers: Object.fromEntries(lines.map((line) => line.split(/: (.*)/, 2))),
    text: plain,
    html: decodedPart(raw, 'text/html'),
    link: /^http\S+/m.exec(plain)?.[0] as string,
    token: /#token=(\S+)/.exec(plain)?.[1] as string,
  };
}

/** A real SMTP server on loopback. Without a certificate in `options` it has no TLS. */
export async function startSmtp(options: Record<string, unknown> = {}) {
  const mails: ReturnType<typeof parsed>[] = [];
  const logins: { username: string; password: string; secure: boolean }[] = [];
  const server = new SMTPServer({
    authOptional: true,
    allowInsecureAuth: true,
    disableReverseLookup: true,
    disabledCommands: options.cert ? [] : ['STARTTLS'],
    closeTimeout: 1,
    onAuth({ username, password }: any, { secure }: any, done: any) {
      logins.push({ username, password, secure });
      done(null, { user: username });
    },
    async onData(stream: any, session: any, done: any) {
      mails.push(parsed(await text(stream), session));
      done();
    },
    ...options,
  });
  server.on('error', () => undefined);
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  let closing: Promise<unknown> | undefined;
  const close = () => (closing ??= new Promise((resolve) => server.close(resolve)));
  later(close);
  const { port: actual } = server.server.address();
  return {
    mails,
    logins,
    close,
    port: actual as number,
    settings: { ...SHOP, AUTH_SMTP_URL: `smtp://127.0.0.1:${actual}` },
    connections: () => server.connections.size as number,
    next: () => until(() => mails.shift()),
  };
}

/** Self-signed, for 127.0.0.1. */
export function certificate() {
  const folder = tempDir();
  const args =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert';
  execFileSync('openssl', args.split(' '), { cwd: folder, stdio: 'ignore' });
  return { key: readFileSync(join(folder, 'key')), cert: readFileSync(join(folder, 'cert')) };
}
