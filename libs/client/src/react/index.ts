'use client';

export { safeReturnPath } from '../return-path.js';
export { PageLink, type PageLinkProps } from './page-link.js';
export { AuthProvider, type AuthProviderProps, useAuth } from './provider.js';
export { RequireAuth, type RequireAuthProps } from './require-auth.js';
