import { randomUUID } from 'node:crypto';
import { callApp, type Clock, MINUTE, unavailable } from '../kit/helpers.js';
import { isOneAddress, type Sender } from './addresses.js';
import { escaped, htmlLayout, textLayout } from './layouts.js';
import type { Links } from './links.js';
import type { Mail, MailDetails, MailLayoutParts, MailOptions } from './mail.options.js';
import { type OwnTexts, withOwnText } from './own-texts.js';
import { harmlessName, oneLine } from './plain-text.js';
import { standardText } from './standard-texts.js';

/** A message or a notice of the core's. */
export interface Occasion extends Omit<MailDetails, 'appName' | 'expiresInMinutes'> {
  email: string;
  token?: string;
  code?: string;
  expiresAt?: Date;
}

/** Writes emails. */
export class Composer {
  constructor(
    private readonly parts: {
      appName: string;
      sender: Sender;
      links: Links;
      texts: OwnTexts;
      layout: MailOptions['layout'];
      clock: Clock;
    },
  ) {}

  async compose(occasion: Occasion): Promise<Mail> {
    const { appName, sender, links, texts } = this.parts;
    const { purpose, email, token, code } = occasion;
    if (!isOneAddress(email))
      throw unavailable('mail_failed', 'the user\'s "email" is not exactly one address');
    const details = this.detailsOf(occasion);
    const words = await withOwnText(standardText(details), texts, details);
    const link = token && links.to(purpose, token);
    const parts = { ...words, subject: oneLine(words.subject), purpose, appName, link, code };
    return {
      purpose,
      messageId: `<${randomUUID()}@${sender.domain}>`,
      from: sender.header,
      to: email,
      subject: parts.subject,
      text: textLayout(parts),
      html: await this.html(escaped(parts)),
      ...(link && { link, token }),
      ...(code && { code }),
    };
  }

  private detailsOf(occasion: Occasion): MailDetails {
    const { purpose, userId, name, newEmail, items, expiresAt, invitation } = occasion;
    const { appName, clock } = this.parts;
    return {
      purpose,
      appName,
      userId,
      name: name && harmlessName(name),
      newEmail: newEmail && oneLine(newEmail),
      items,
      expiresInMinutes:
        expiresAt && Math.max(1, Math.round((expiresAt.getTime() - clock.now()) / MINUTE)),
      ...(invitation && {
        invitation: {
          organizationId: invitation.organizationId,
          organizationName: harmlessName(invitation.organizationName ?? ''),
          role: invitation.role,
          inviterName: harmlessName(invitation.inviterName ?? ''),
        },
      }),
    };
  }

  private async html(parts: MailLayoutParts): Promise<string> {
    const { layout } = this.parts;
    if (!layout) return htmlLayout(parts);
    const html: unknown = await callApp('mail({ layout })', () => layout(parts));
    if (typeof html === 'string' && html !== '') return html;
    throw unavailable('mail_failed', 'mail({ layout }) did not return a string');
  }
}
