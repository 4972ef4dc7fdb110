import { once } from 'node:events';
import { connect } from 'node:net';
import { isRecord, loadPeer, messageOf, quote } from '../kit/helpers.js';
import type { Sender } from './addresses.js';
import { SendFailure } from './failures.js';
import type { MailTransport } from './mail.options.js';
import type { SmtpServer } from './smtp-url.js';

type Nodemailer = Pick<typeof import('nodemailer'), 'createTransport'>;

export async function loadNodemailer(): Promise<Nodemailer> {
  const loaded = await loadPeer('nodemailer', 'AUTH_SMTP_URL', () => import('nodemailer'));
  return loaded.default ?? loaded;
}

/** One connection for each attempt, so nothing stays open while a serverless host freezes the process. */
export function smtpTransport(server: SmtpServer, sender: Sender): MailTransport {
  const { host, port, auth } = server;
  return async ({ messageId, from, to, subject, text, html }, { signal }) => {
    const nodemailer = await loadNodemailer().catch((error: Error) => {
      throw new SendFailure(error.message, true);
    });
    const recipient = { name: '', address: to };
    try {
      // The socket is ours, so that `signal` closes it, and so that no DNS server is asked for localhost.
      const connection = connect({ host, port, signal }).on('error', () => undefined);
      await once(connection, 'connect');
      await nodemailer
        .createTransport({ connection, host, port, auth, ...tlsOptions(server) })
        .sendMail({
          envelope: { from: sender.address, to: [recipient] },
          messageId,
          from,
          to: recipient,
          subject,
          text,
          html,
          // RFC 3834: no out-of-office reply, which would quote the link.
          headers: { 'Auto-Submitted': 'auto-generated' },
        });
    } catch (error) {
      // Until the server has answered, an error is about the network or a certificate, and holds no secret.
      if (isRecord(error) && error.response === undefined)
        throw new SendFailure(`the connection failed: ${quote(messageOf(error))}`, false);
      throw error;
    }
  };
}

function tlsOptions({ isImplicitTls, isLoopback, auth }: SmtpServer): object {
  if (isImplicitTls) return { secure: true };
  // A local relay's certificate is rarely for "localhost", and plain text would be accepted here too.
  if (isLoopback) return { secure: false, tls: { rejectUnauthorized: false } };
  return { secure: false, requireTLS: auth !== undefined };
}
