import { object, SCHEMAS } from '../kit/routes.js';
import { MAX_NAME_LENGTH } from './passkeys.js';

const { text } = SCHEMAS;
const time = { type: 'string', format: 'date-time' };

export const NAME = { type: 'string', minLength: 1, maxLength: MAX_NAME_LENGTH };
export const OPTIONS = {
  ...object({ challenge: text }),
  additionalProperties: true,
  description: 'The options for navigator.credentials, in the JSON form of WebAuthn.',
};
export const CREDENTIAL = {
  ...object({ id: text, rawId: text, type: text, response: { type: 'object' } }),
  description: "The browser's PublicKeyCredential, in the JSON form of WebAuthn.",
};
export const PASSKEY = object({
  id: text,
  name: NAME,
  synced: { type: 'boolean' },
  createdAt: time,
  lastUsedAt: { ...time, nullable: true },
});
