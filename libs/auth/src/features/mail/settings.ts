import type { App } from '../kit/contracts.js';
import type { OptionReader } from '../kit/feature.js';
import { parseSender, type Sender } from './addresses.js';
import type { MailTransport } from './mail.options.js';
import { printMail } from './print.js';
import { parseSmtpUrl } from './smtp-url.js';
import { smtpTransport } from './smtp.js';

export interface Delivery {
  readonly transport: MailTransport;
  readonly sender: Sender;
  readonly baseUrl: string;
}

/** For emails that are only printed or captured. */
const LOCAL = { from: 'no-reply@localhost', url: 'http://localhost:3000' };

/** Where emails go, whom they are from, and where their links lead. */
export function readDelivery(
  { appName, own, capture }: { appName: string; own?: MailTransport; capture?: MailTransport },
  reader: OptionReader,
  app: App,
): Delivery {
  const hasServer = reader.has('AUTH_SMTP_URL');
  const isSent = !capture && (hasServer || own !== undefined);
  if (hasServer && own)
    reader.problem('AUTH_SMTP_URL', 'and mail({ transport }) are both set. Keep one.');
  if (!isSent && app.isProduction)
    reader.problem(
      'AUTH_SMTP_URL',
      'is needed in production, where mail() does not print emails. Set it, as in smtps://user:password@smtp.example.com, or give mail() a transport.',
    );
  if ((isSent || app.isProduction) && reader.text('AUTH_PUBLIC_URL') === undefined)
    reader.problem(
      'AUTH_PUBLIC_URL',
      'is needed for the links in emails. Set it to where browsers reach this app, as in https://shop.example.com.',
    );
  const sender = readSender(appName, isSent || app.isProduction, reader);
  const url = reader.secret('AUTH_SMTP_URL');
  const server = url && reader.attempt('AUTH_SMTP_URL', () => parseSmtpUrl(url));
  return {
    transport: capture ?? own ?? (server ? smtpTransport(server, sender) : printMail),
    sender,
    baseUrl: app.publicUrl ?? LOCAL.url,
  };
}

function readSender(appName: string, isNeeded: boolean, reader: OptionReader): Sender {
  const text = reader.text('AUTH_MAIL_FROM');
  const sender = text === undefined ? undefined : parseSender(text, appName);
  if (!sender && (isNeeded || text !== undefined))
    reader.problem(
      'AUTH_MAIL_FROM',
      'must be the address that emails come from, as in no-reply@shop.example.com or Shop <no-reply@shop.example.com>.',
    );
  return sender ?? (parseSender(LOCAL.from, appName) as Sender);
}
