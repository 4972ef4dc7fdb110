export { OAuthResource } from '../kit/routes.js';
export { oauth } from './oauth.js';
export { type OAuthGrant, OAuthService } from './oauth.service.js';
export type { OAuthClientOptions, OAuthOptions, OAuthResourceOptions } from './options.js';
