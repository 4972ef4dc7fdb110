import type { Mail } from './mail.options.js';

/**
 * Writes to standard error. Nest's logger may ship its lines elsewhere, and standard output may be
 * a command's result or the audit trail.
 */
export function printMail({ to, subject, text }: Mail): void {
  const rule = '-'.repeat(72);
  console.error(
    `${rule}\nThis email was not sent, because AUTH_SMTP_URL is not set.\nTo: ${to}\nSubject: ${subject}\n\n${text}${rule}`,
  );
}
