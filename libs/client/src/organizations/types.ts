import type { Account, SignUpFields } from '../types.js';

/** `role` is the caller's. */
export interface OrganizationInfo {
  id: string;
  name: string;
  role: string;
}

/** Times are in ISO 8601, here and below. */
export interface OrganizationDetails extends OrganizationInfo {
  createdAt: string;
  memberCount: number;
  requireSecondFactor: boolean;
  /** The roles that the caller may give. They may change only members and invitations that have one. */
  assignableRoles: string[];
  can: {
    update: boolean;
    delete: boolean;
    invite: boolean;
    changeRoles: boolean;
    removeMembers: boolean;
    transfer: boolean;
  };
}

export interface OrganizationChanges {
  name?: string;
  /** Changing it needs a caller who has used a second factor. */
  requireSecondFactor?: boolean;
}

export interface MemberInfo {
  userId: string;
  role: string;
  joinedAt: string;
  email?: string;
  name?: string;
}

export interface InvitationInfo {
  id: string;
  email: string;
  role: string;
  /** A user's id, or null if the app itself has invited. */
  invitedBy: string | null;
  expiresAt: string;
}

export interface InvitationPreview {
  organization: { id: string; name: string };
  email: string;
  role: string;
  expiresAt: string;
}

export interface ListOptions {
  /** The `next` of the page before. */
  cursor?: string;
  /** Default 50, at most 200. */
  limit?: number;
}

/** Lists are in no meaningful order, and have `next` unless the page is the last. */
export interface OrganizationsClient {
  /** The caller becomes its owner. */
  create: (organization: { name: string }) => Promise<OrganizationInfo>;
  list: (options?: ListOptions) => Promise<{ organizations: OrganizationInfo[]; next?: string }>;
  get: (id: string) => Promise<OrganizationDetails>;
  update: (id: string, changes: OrganizationChanges) => Promise<void>;
  delete: (id: string) => Promise<void>;

  listMembers: (
    id: string,
    options?: ListOptions,
  ) => Promise<{ members: MemberInfo[]; next?: string }>;
  setRole: (id: string, userId: string, role: string) => Promise<void>;
  removeMember: (id: string, userId: string) => Promise<void>;
  /** `removeMember`, for the user who is logged in. */
  leave: (id: string) => Promise<void>;
  /** That member becomes an owner. The caller gets `role`, by default `admin`. */
  transfer: (id: string, userId: string, options?: { role?: string }) => Promise<void>;

  invite: (id: string, invitation: { email: string; role: string }) => Promise<InvitationInfo>;
  listInvitations: (
    id: string,
    options?: ListOptions,
  ) => Promise<{ invitations: InvitationInfo[]; next?: string }>;
  /** The old link stops working. */
  resendInvitation: (id: string, invitationId: string) => Promise<void>;
  cancelInvitation: (id: string, invitationId: string) => Promise<void>;

  /** Needs no login, and does not use the token up. */
  previewInvitation: (token: string) => Promise<InvitationPreview>;
  /** For a user with the invited address, which it verifies. Call it on a click, never as the page loads. */
  acceptInvitation: (token: string) => Promise<OrganizationInfo>;
  /** Creates an account for the invited address, joins and logs in. */
  signUp: (token: string, password: string, fields?: SignUpFields) => Promise<Account>;
}
