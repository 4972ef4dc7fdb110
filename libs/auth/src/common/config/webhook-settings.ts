import { createSecretKey, type KeyObject } from 'node:crypto';
import { isProtected, parseUrl } from '../urls.js';
import type { SettingsReader } from './settings-reader.js';

export interface WebhookSettings {
  readonly url: string;
  readonly key: KeyObject;
}

export function readWebhookSettings(reader: SettingsReader): WebhookSettings | undefined {
  const text = reader.secret('AUTH_WEBHOOK_URL');
  if (text === undefined) return undefined;
  const url = parseUrl(text);
  if (!url || !isProtected(url) || url.username || url.password) {
    reader.problem(
      'AUTH_WEBHOOK_URL',
      'must be an https:// URL (http:// on loopback) with no user or password in it.',
    );
  }
  // Standard Webhooks: "whsec_" and 24 to 64 random bytes in base64.
  const secret = reader.secret('AUTH_WEBHOOK_SECRET')?.trim() ?? '';
  const encoded = /^(?:whsec_)?([A-Za-z0-9+/]{32,}={0,2})$/.exec(secret)?.[1];
  if (encoded === undefined) {
    reader.problem(
      'AUTH_WEBHOOK_SECRET',
      'must be "whsec_" and at least 24 bytes in base64. Make one with: npx nest-gatehouse keygen webhook',
    );
  }
  if (!url || encoded === undefined) return undefined;
  return Object.freeze({ url: url.href, key: createSecretKey(Buffer.from(encoded, 'base64')) });
}
