export type { SocialOptions } from './options.js';
export type { SocialProfile, SocialProvider } from './provider.js';
export { apple } from './providers/apple.js';
export { github } from './providers/github.js';
export { google } from './providers/google.js';
export { microsoft } from './providers/microsoft.js';
export { oidc } from './providers/oidc.js';
export { social } from './social.js';
