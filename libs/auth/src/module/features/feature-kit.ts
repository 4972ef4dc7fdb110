import { Impersonations } from '../../accounts/login/impersonations.js';
import { RosterWrites } from '../../accounts/roster/roster-writes.js';
import { Roster } from '../../accounts/roster/roster.js';
import type { RoleInput } from '../../common/principal.js';
import type { ThrottleName } from '../../common/throttling/throttle.js';
import type {
  Access,
  Credentials,
  Kit,
  Logins,
  Requests,
  Signals,
  Users,
} from '../../features/kit/contracts.js';
import type { Providers } from '../../features/kit/feature.js';
import { lackedOf, sharedRights } from '../../guards/rules/rights.js';
import { Delegations } from '../../sessions/delegations.js';
import { userKey } from '../../tokens/revocation/revocation.store.js';
import { apiKeyKey, KEY_KIND, type KeyData } from '../../tokens/revocation/user-keys.js';
import type { AccountParts } from '../parts/accounts.js';
import type { BaseParts } from '../parts/base.js';
import type { FactorParts } from '../parts/factors.js';
import type { SessionParts } from '../parts/sessions.js';
import type { SignInParts } from '../parts/sign-in.js';
import type { TokenParts } from '../parts/tokens.js';
import type { UserParts } from '../parts/users.js';
import type { OpenFeatures } from './open-features.js';

type Core = BaseParts &
  SessionParts &
  UserParts &
  FactorParts &
  TokenParts &
  SignInParts &
  AccountParts & { readonly openFeatures: OpenFeatures };

/** Fulfils the features' contracts with the core's services. */
export function featureKit(core: Core, providers: Providers): Kit {
  return {
    app: core.app,
    requests: requestsOf(core),
    records: core.records,
    users: usersOf(core),
    logins: loginsOf(core),
    credentials: credentialsOf(core),
    access: accessOf(core),
    delegations: new Delegations({ ...core, lifetime: core.settings.tokens.lifetime }),
    signals: signalsOf(core),
    rosters: {
      open(roleNames) {
        const roster = new Roster(core, roleNames);
        return core.records.canCommit
          ? { roster, writes: new RosterWrites(core, roster) }
          : undefined;
      },
    },
    providers,
  };
}

function signalsOf({ signals, mirror }: Core): Signals {
  return {
    watch: (name) => signals.watch(name),
    timeOf: (name) => signals.timeOf(name),
    announce: (news) => signals.announce(news),
    lostAt: () => mirror.lostAt,
  };
}

/** The throttle has the features' own rules too. */
function requestsOf({ refusals, throttle, audit }: Core): Requests {
  return {
    attempt: (action, info, work) => refusals.recording(action, info, work),
    limit: (name, who) => throttle.spend(name as ThrottleName, who),
    guess: (limits, who, check) =>
      throttle.guess(
        limits.map((name) => [name as ThrottleName, who]),
        check,
      ),
    record: (event, info) => audit.record(event, info),
    background: (work) => audit.pending.add(work),
  };
}

function usersOf({
  users,
  newUsers,
  voiding,
  accounts,
  outbox,
  store,
  monitor,
  audit,
}: Core): Users {
  return {
    isAppsOwn: users.isAppsOwn,
    can: (ability) => users.can(ability),
    findById: (id) => users.findById(id),
    findWithHash: (id) => users.findWithHash(id),
    findByLogin: (login) => users.findByLogin(login),
    list: (query) => users.list(query),
    async withRole(roles, limit) {
      const byRole = users.isAppsOwn ? undefined : store.findAccountsWithRole?.bind(store);
      if (!byRole) return undefined;
      while ((await monitor.call(async () => store.indexAccounts?.())) === false);
      return (await monitor.call(() => byRole([...roles], limit))).map(({ id }) => id);
    },
    create: (login, user, way, info) => newUsers.add(login, { ...user, signUp: { way } }, info),
    signUp: (email, password, newcomer, info) => accounts.signUp(email, password, newcomer, info),
    async verifyEmail(id, provider, info) {
      await users.update(id, { emailVerified: true });
      audit.record({ type: 'email.verified', subject: id, provider }, info);
    },
    claim: (user, info) => voiding.claim(user, info),
    setRoles: (id, roles, info) => accounts.setRoles(id, roles as RoleInput[], info),
    setDisabled: (id, disabled, info, how) => accounts.setDisabled(id, disabled, info, how),
    delete: (id, info) => accounts.delete(id, info),
    mail: (purpose, compose, info) => outbox.post(purpose, compose, info),
    notify: (id, change, items, info) => outbox.tell(id, change, items, info),
    mailVerification(user, info) {
      if (outbox.isEnabled) outbox.send('email-verification', () => Promise.resolve(user), info);
    },
  };
}

function loginsOf(core: Core): Logins {
  const { gate, recovery } = core;
  const impersonations = new Impersonations(core);
  return {
    admit: (user, way, info) => gate.admit(user, way, info),
    admitIfUp: (user, way, info) => gate.admitIfUp(user, way, info),
    challenged: (challenge) => gate.challenged(challenge),
    complete: (challenge, check, info) => gate.complete(challenge, check, info),
    recover: (challenge, code, info) => recovery.verify(challenge, code, info),
    impersonate: (actor, user, lifetime, info) => impersonations.start(actor, user, lifetime, info),
  };
}

function credentialsOf({
  credentials,
  refusals,
  writes,
  factors,
  accounts,
  recovery,
}: Core): Credentials {
  return {
    owner: (caller) => credentials.owner(caller),
    asOwner: (action, caller, info, work) =>
      refusals.recording(action, info, async () => work(await credentials.owner(caller))),
    checkRecentFactor: (caller) => credentials.checkRecentFactor(caller),
    checkMayAdd: (user) => credentials.checkMayAdd(user),
    add: (sessionId, entry) => credentials.add(sessionId, entry),
    replace: (sessionId, entry) => credentials.replace(sessionId, entry),
    removeWay: (owner, entry) => credentials.removeWay(owner, entry),
    change: (userId, write) => writes.keep(userId, write),
    factorsOf: (userId) => factors.of(userId),
    resetFactors: (userId, info) => accounts.resetFactors(userId, info),
    recoveryCodes: recovery,
  };
}

function accessOf({
  roles,
  tokens,
  revoker,
  records,
  mirror,
  needFactor,
  openFeatures,
}: Core): Access {
  const hasKey = (id: string): boolean => mirror.table.has(apiKeyKey(id));
  return {
    holdersOf: (role) => roles.holdersOfRole([role]),
    lacked: (wanted, holder) => lackedOf(wanted, holder, roles),
    isPermission: (name) => roles.isNamed(name),
    needsFactor: (held) => held.some((role) => needFactor.has(role)),
    shared: (a, b) => sharedRights(a, b, roles),
    memberRules: () => openFeatures.memberRules,
    sessionsOf: (userId) => tokens.listSessions(userId),
    async endSession(subject, id, reason, info) {
      const isTheirs = await tokens.hasSession(subject, id);
      if (isTheirs) await revoker.session(id, { reason, subject, info });
      return isTheirs;
    },
    endSessions: (userId, reason, info) => revoker.user(userId, { reason, info, sparesKeys: true }),
    // A record that a restore brought back is left out, since its key stays revoked.
    keysOf: async (userId) =>
      (await records.list<KeyData>(userId, KEY_KIND))
        .filter(({ id, data }) => data.expiresAt > records.now() && !hasKey(id))
        .sort((a, b) => b.data.createdAt - a.data.createdAt || (a.id < b.id ? -1 : 1)),
    revokeKey: (key, reason, info) => revoker.keys([key], { reason, info }),
    revocations: {
      isCurrent: (now) => mirror.isCurrent(now),
      catchUp: () => mirror.catchUp(),
      outage: (now) => mirror.outage(now),
      version: () => mirror.table.version,
      versionOf: (userId) => mirror.table.cutoffOf(userKey(userId)),
      hasKey,
    },
  };
}
