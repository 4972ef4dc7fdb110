import type { Mail, MailPurpose } from '../features/mail/mail.options.js';

/** The emails of `mail()`. Each method first waits for those that are still queued. */
export interface TestMailbox {
  /** All emails so far, or those of one purpose, the oldest first. */
  all(purpose?: MailPurpose): Promise<Mail[]>;
  /** The newest of them. Throws if there is none. */
  last(purpose?: MailPurpose): Promise<Mail>;
  clear(): Promise<void>;
}

/** `captured` is undefined where nothing is captured, so that "no email was sent" cannot pass by mistake. */
export function mailboxOf(captured: Mail[] | undefined, flush: () => Promise<void>): TestMailbox {
  async function all(purpose?: MailPurpose): Promise<Mail[]> {
    if (!captured)
      throw new Error('auth.mail needs mail() in features, and no AUTH_SMTP_URL from the test.');
    await flush();
    return captured.filter((mail) => purpose === undefined || mail.purpose === purpose);
  }
  return {
    all,
    async last(purpose) {
      const mail = (await all(purpose)).at(-1);
      if (mail) return mail;
      const others = (await all()).map((other) => other.purpose).join(', ') || 'none';
      throw new Error(`No ${purpose ? `${purpose} ` : ''}email was sent. Sent: ${others}.`);
    },
    async clear() {
      await all();
      captured?.splice(0);
    },
  };
}
