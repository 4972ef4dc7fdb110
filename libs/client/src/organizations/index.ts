import { syncState } from '../sync-state.js';
import type { AuthClient } from '../types.js';
import type { ListOptions, OrganizationInfo, OrganizationsClient } from './types.js';

export type {
  InvitationInfo,
  InvitationPreview,
  ListOptions,
  MemberInfo,
  OrganizationChanges,
  OrganizationDetails,
  OrganizationInfo,
  OrganizationsClient,
} from './types.js';

const route = (...parts: string[]): string =>
  ['organizations', ...parts.map(encodeURIComponent)].join('/');

/** Written by hand, since React Native's `URLSearchParams` is incomplete. */
function query({ cursor, limit }: ListOptions = {}): string {
  const pairs = Object.entries({ cursor, limit }).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
  );
  return pairs.length > 0 ? `?${pairs.join('&')}` : '';
}

/** The routes of `organizations()`. */
export function organizationsClient(auth: AuthClient): OrganizationsClient {
  const { request } = auth;
  return {
    create: ({ name }) => request('POST', route(), { name }),
    list: (options) => request('GET', route() + query(options)),
    get: (id) => request('GET', route(id)),
    update: (id, { name, requireSecondFactor }) =>
      request('PATCH', route(id), { name, requireSecondFactor }),
    delete: (id) => request('DELETE', route(id)),

    listMembers: (id, options) => request('GET', route(id, 'members') + query(options)),
    setRole: (id, userId, role) => request('PUT', route(id, 'members', userId), { role }),
    removeMember: (id, userId) => request('DELETE', route(id, 'members', userId)),
    async leave(id) {
      // For a visitor, `me` rejects with the API's own 401.
      const user = (await auth.ready()).user ?? (await auth.me());
      await request('DELETE', route(id, 'members', user.id));
    },
    transfer: (id, userId, options) =>
      request('POST', route(id, 'transfer'), { userId, role: options?.role }),

    invite: (id, { email, role }) => request('POST', route(id, 'invitations'), { email, role }),
    listInvitations: (id, options) => request('GET', route(id, 'invitations') + query(options)),
    resendInvitation: (id, invitationId) =>
      request('POST', route(id, 'invitations', invitationId, 'resend')),
    cancelInvitation: (id, invitationId) =>
      request('DELETE', route(id, 'invitations', invitationId)),

    previewInvitation: (token) => request('POST', route('invitations', 'preview'), { token }),
    async acceptInvitation(token) {
      const joined = await request<OrganizationInfo>('POST', route('invitations', 'accept'), {
        token,
      });
      await syncState(auth);
      return joined;
    },
    signUp: (token, password, fields) =>
      auth.signIn(route('invitations', 'sign-up'), { ...fields, token, password }),
  };
}
