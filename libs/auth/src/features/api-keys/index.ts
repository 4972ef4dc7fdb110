export type { ApiKeyInfo } from '../kit/key-listing.js';
export { ApiKeyService, type CreatedApiKey } from './api-key.service.js';
export { type ApiKeyOptions, apiKeys } from './api-keys.js';
export type { ApiKeyRequest } from './key-request.js';
