import type { Kit } from '../kit/contracts.js';
import {
  type Account,
  type AccountQuery,
  administered,
  checkedNames,
  type KnownUser,
  parseQuery,
  type RequestInfo,
  type SessionInfo,
  toUserId,
  type VerifiedToken,
} from '../kit/data.js';
import { appFault, AuthError, invalidRequest } from '../kit/helpers.js';
import { type ApiKeyInfo, keyInfo } from '../kit/key-listing.js';
import { deviceName } from '../kit/routes.js';
import type { Admin, Authority } from './authority.js';
import type { Impersonation } from './impersonation.js';
import type { LastAdmin } from './last-admin.js';

/** A request about one user. */
export interface Act {
  caller: VerifiedToken;
  userId: string;
  info: RequestInfo;
}

export interface UserDetails {
  user: Account;
  sessions: (SessionInfo & { device: string })[];
  factors: string[];
  keys: ApiKeyInfo[];
}

export interface Impersonated {
  access_token: string;
  token_type: 'Bearer';
  expires_in: number;
  session_id: string;
  user: Account;
}

export const MAX_ROLES = 50;
const MAX_ROLE_LENGTH = 100;
const SESSIONS_SHOWN = 100;
const BY_ADMIN = 'by_admin';

/** What the admin routes do. Each event of an act names the administrator as `operator`. */
export class Administration {
  constructor(
    private readonly parts: Pick<Kit, 'requests' | 'users' | 'credentials' | 'access'> & {
      authority: Authority;
      lastAdmin: LastAdmin;
      impersonation: Impersonation;
    },
  ) {}

  search(
    caller: VerifiedToken,
    query: Partial<AccountQuery>,
    info: RequestInfo,
  ): Promise<{ users: Account[]; next?: string }> {
    const { requests, authority, users } = this.parts;
    return requests.attempt('admin', info, async () => {
      const admin = await authority.adminOf(caller, 'read');
      const { users: found, next } = await users.list({
        ...parseQuery(query),
        ...(admin.tenant && { tenant: admin.tenant }),
      });
      // Leaving them out would not do: the cursor tells of them too.
      if (found.some((user) => !authority.sees(admin, user)))
        throw appFault('users.listAccounts must give only the users of the tenant in its query.');
      return { users: found.map(administered), next };
    });
  }

  show({ caller, userId, info }: Act): Promise<UserDetails> {
    const { requests, authority, access, credentials } = this.parts;
    return requests.attempt('admin', info, async () => {
      const user = await authority.find(await authority.adminOf(caller, 'read'), userId);
      const sessions = (await access.sessionsOf(user.id)).slice(0, SESSIONS_SHOWN);
      return {
        user: administered(user),
        sessions: sessions.map((session) => ({
          ...session,
          device: deviceName(session.userAgent),
        })),
        factors: await credentials.factorsOf(user.id),
        keys: (await access.keysOf(user.id)).map(keyInfo),
      };
    });
  }

  setRoles(act: Act, given: unknown): Promise<void> {
    const { authority, users } = this.parts;
    return this.change(act, async ({ id }, info, admin) => {
      const roles = checkedRoles(given);
      authority.checkRank(admin, roles);
      await users.setRoles(id, roles, info);
    });
  }

  setDisabled(act: Act, disabled: boolean, evenIfLastOwner = false): Promise<void> {
    return this.change(act, async (user, info) => {
      if (!disabled) await this.parts.lastAdmin.welcome(user);
      await this.parts.users.setDisabled(user.id, disabled, info, { evenIfLastOwner });
    });
  }

  delete(act: Act): Promise<void> {
    const { users } = this.parts;
    // An outage may have left an earlier deletion half done, with no user left to find.
    return this.change(act, ({ id }, info) => users.delete(id, info)).catch(
      async (error: unknown) => {
        const isMissing = error instanceof AuthError && error.code === 'not_found';
        if (!isMissing || toUserId(act.userId) === undefined || (await users.findById(act.userId)))
          throw error;
        await users.delete(act.userId, { ...act.info, operator: act.caller.principal.id });
      },
    );
  }

  endSessions(act: Act): Promise<void> {
    return this.change(act, ({ id }, info) => this.parts.access.endSessions(id, BY_ADMIN, info));
  }

  endSession(act: Act, sessionId: string): Promise<void> {
    return this.change(act, async ({ id }, info) => {
      if (!(await this.parts.access.endSession(id, sessionId, BY_ADMIN, info)))
        throw new AuthError('not_found');
    });
  }

  revokeKey(act: Act, keyId: string): Promise<void> {
    return this.change(act, async (user, info) => {
      const key = (await this.parts.access.keysOf(user.id)).find(({ id }) => id === keyId);
      if (!key) throw new AuthError('not_found');
      await this.parts.access.revokeKey(key, BY_ADMIN, info);
    });
  }

  resetFactors(act: Act): Promise<void> {
    return this.change(act, async ({ id }, info, admin) => {
      // It would be a way round the recent use of a factor that removing one's own takes.
      if (id === admin.id)
        throw new AuthError('forbidden', {
          message: 'Another administrator has to reset your second factors.',
          reason: 'own_factors',
          subject: id,
        });
      await this.parts.credentials.resetFactors(id, info);
    });
  }

  impersonate(act: Act): Promise<Impersonated> {
    return this.change(act, async (user, info, admin) => {
      const made = await this.parts.impersonation.start(act.caller, admin, user, info);
      return {
        access_token: made.token,
        token_type: 'Bearer',
        expires_in: made.expiresIn,
        session_id: made.sessionId,
        user: administered(user),
      };
    });
  }

  private change<T>(
    { caller, userId, info }: Act,
    work: (user: KnownUser, info: RequestInfo, admin: Admin) => Promise<T>,
  ): Promise<T> {
    const { requests, authority } = this.parts;
    const signed = { ...info, operator: caller.principal.id };
    return requests.attempt('admin', signed, async () => {
      await requests.limit('adminPerAccount', signed.operator);
      const admin = await authority.adminOf(caller, 'write');
      const user = await authority.find(admin, userId);
      authority.checkRank(admin, user.roles ?? []);
      return work(user, signed, admin);
    });
  }
}

/** A missing list must not pass for an empty one, which would take every role away. */
function checkedRoles(given: unknown): string[] {
  const roles = Array.isArray(given) && given.length <= MAX_ROLES && checkedNames(given, 'Roles');
  const isName = (role: string): boolean =>
    role.length <= MAX_ROLE_LENGTH && !/[\p{Cc}\p{Cs}]/u.test(role);
  if (roles && roles.every(isName)) return [...new Set(roles)];
  throw invalidRequest(
    `"roles" must be a list of up to ${MAX_ROLES} names, each of up to ${MAX_ROLE_LENGTH} characters.`,
  );
}
