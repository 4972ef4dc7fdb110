// The plain values that pass between the core and a feature, and pure functions on them.

// Records.
export type { Changes, Entry, NewEntry, Page, PageQuery } from '../../common/records/records.js';
export { ownerOfShared } from '../../common/records/records.js';
export { credentialKind, factorKind, MAIL_TICKET } from '../../accounts/login/record-kinds.js';

// Users.
export type { AccountMessage, AccountNotice, Mailer } from '../../accounts/outbox.js';
export type { Newcomer } from '../../accounts/new-users.js';
export { parseQuery } from '../../accounts/users/account-query.js';
export type { AccountQuery } from '../../accounts/users/account.store.js';
export { type Account, administered } from '../../accounts/users/account.js';
export { type Login, parseEmail, parseLogin, storedSpelling } from '../../accounts/users/logins.js';
export { MAX_NAME_LENGTH, nameIfFit, parseName, UNFIT } from '../../accounts/users/names.js';
export { grantOf, type KnownUser, usable } from '../../accounts/users/read-user.js';
export { type IdInput, type RoleInput, toRoleName, toUserId } from '../../common/principal.js';
export { checkedId, checkedNames } from '../../sessions/grant.js';

// Organizations.
export * as layout from '../../accounts/roster/layout.js';
export type { MemberData, OrganizationData } from '../../accounts/roster/layout.js';
export type { RosterChange } from '../../accounts/roster/roster-change.js';
export { noSuchOrganization, type RosterWrites } from '../../accounts/roster/roster-writes.js';
export type { Roster } from '../../accounts/roster/roster.js';
export type {
  MemberRule,
  MemberRules,
  Membership,
  MemberTest,
} from '../../guards/rules/members.js';

// Logins.
export { invalidLink } from '../../accounts/one-time-tokens.js';
export type { Way } from '../../accounts/login/challenges.js';
export type { Owner, Withdraw } from '../../accounts/login/credentials.js';
export type { Admission } from '../../accounts/login/gate.js';
export { newRecoveryCodes } from '../../accounts/login/recovery-codes.js';
export { sessionToStepUp } from '../../accounts/step-up.js';
export type { AuditEvent, RequestInfo } from '../../common/audit/audit-event.js';

// Callers and their rights.
export type { Claims } from '../../common/principal.js';
export type { ProtectedResource } from '../../guards/rules/resources.js';
export type { Delegation, Delegations } from '../../sessions/delegations.js';
export type { Proof } from '../../tokens/jwt/proof.js';
export type { Rights } from '../../guards/rules/rights.js';
export { covers, RoleGraph } from '../../guards/rules/roles.js';
export type { SignedToken } from '../../sessions/token-signer.js';
export type { SessionInfo } from '../../sessions/token.service.js';
export { assuranceRefusal } from '../../tokens/assurance.js';
export {
  type CredentialKind,
  GRANT_USE,
  grantCaller,
  type GrantClaims,
  keyCaller,
} from '../../tokens/credential-kind.js';
export { isScopeClaim, scopesIn } from '../../tokens/jwt/claim-mapping.js';
export { isRightClaim } from '../../tokens/jwt/claim-names.js';
export { KEY_KIND, type KeyData, MANDATE } from '../../tokens/revocation/user-keys.js';
export type { VerifiedToken } from '../../tokens/verified-token.js';
