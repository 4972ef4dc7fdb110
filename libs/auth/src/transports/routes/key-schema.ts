import { SCHEMAS } from './openapi.js';

const { text } = SCHEMAS;
const time = { type: 'string', format: 'date-time' };

/** The fields of an `ApiKeyInfo`. */
export const KEY_FIELDS = {
  id: text,
  name: text,
  hint: text,
  permissions: { type: 'array', items: text, nullable: true },
  createdAt: time,
  expiresAt: { ...time, nullable: true },
  lastUsedAt: { ...time, nullable: true },
};
