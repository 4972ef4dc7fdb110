export { mail } from './mail.js';
export type {
  LinkPurpose,
  Mail,
  MailDetails,
  MailLayoutParts,
  MailOptions,
  MailPurpose,
  MailText,
  MailTransport,
} from './mail.options.js';
