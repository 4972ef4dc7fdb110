export type { ApiKeyInfo } from '../../tokens/revocation/user-keys.js';
export { ApiKeyService, type CreatedApiKey } from './api-key.service.js';
export { type ApiKeyOptions, apiKeys } from './api-keys.js';
export type { ApiKeyRequest } from './key-request.js';
