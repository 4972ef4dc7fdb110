import { isRecord, originOf } from '../kit/helpers.js';

/** Why an attempt failed, in words that are safe for an audit event. */
export class SendFailure extends Error {
  constructor(
    reason: string,
    readonly isPermanent: boolean,
  ) {
    super(reason);
  }
}

const COMMAND = /^(EHLO|HELO|STARTTLS|AUTH|MAIL FROM|RCPT TO|DATA)\b/;

/** The text of a reply or of an app's error is left out, since it may quote the email or a password. */
export function failureOf(error: unknown): SendFailure {
  if (error instanceof SendFailure) return error;
  const { responseCode, command, permanent } = isRecord(error) ? error : {};
  if (typeof responseCode !== 'number')
    return new SendFailure(`the transport failed with ${originOf(error)}`, permanent === true);
  const step = typeof command === 'string' ? COMMAND.exec(command)?.[0] : undefined;
  return new SendFailure(
    `the mail server answered ${responseCode}${step ? ` to ${step}` : ''}`,
    // RFC 5321, section 4.2.1.
    responseCode >= 500 || permanent === true,
  );
}
