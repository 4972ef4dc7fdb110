import { setTimeout as sleep } from 'node:timers/promises';
import type { Kit } from '../kit/contracts.js';
import { checkedNames, nameIfFit, type RequestInfo } from '../kit/data.js';
import {
  AuthError,
  blamingApp,
  callApp,
  isRecord,
  MINUTE,
  networkOf,
  unavailable,
} from '../kit/helpers.js';
import { linkName, type Links } from './links.js';
import { mailboxOf } from './mailbox.js';
import type { SocialOptions } from './options.js';
import type { SocialProfile } from './provider.js';

const TURN = 'social-sign-up';
const [WAITS, WAIT] = [50, 100];

function refusal(reason: string, detail?: string): AuthError {
  return new AuthError('forbidden', {
    message: 'No account is linked to this sign-in, and none can be made for it.',
    reason,
    detail,
  });
}

/** Makes the account for an identity that opens none. */
export class SignUp {
  constructor(
    private readonly kit: Pick<Kit, 'app' | 'requests' | 'records' | 'users'>,
    private readonly links: Links,
    private readonly onNewUser: SocialOptions['onNewUser'],
  ) {}

  /** Gives the user's id. First logins of one identity take turns, so the later finds what the earlier made. */
  async run(profile: SocialProfile, info: RequestInfo): Promise<string> {
    const { app, users, requests, records } = this.kit;
    if (!app.allowsSignUp) throw refusal('sign_up_off');
    if (!(await users.can('create'))) throw refusal('sign_up_off', '"users" has no create()');
    await requests.limit('signUpPerAddress', networkOf(info.ip));
    const name = { kind: TURN, id: linkName(profile).id, owner: '', data: {} };
    for (let wait = 0; wait < WAITS; wait++) {
      const turn = await records.insert({ ...name, expiresAt: records.now() + MINUTE });
      if (turn)
        try {
          return (await this.links.ownerOf(profile)) ?? (await this.create(profile, info));
        } finally {
          await records.replace(turn, { expiresAt: 0 });
        }
      await sleep(WAIT);
    }
    throw unavailable('sign_up_contended', 'another first login of this identity is under way');
  }

  private async create(profile: SocialProfile, info: RequestInfo): Promise<string> {
    const { users, records, requests } = this.kit;
    const { emailVerified, provider } = profile;
    const login = mailboxOf(profile.email);
    if (!login)
      throw refusal('no_email', 'the provider gave no usable address, or a look-alike of another');
    const untracked = refusal(
      'email_not_tracked',
      'the provider does not vouch for the address, and "users" cannot keep it as unverified',
    );
    if (!emailVerified && !(await users.can('update'))) throw untracked;
    const roles = await this.decide(profile);
    await requests.limit('signUpPerAccount', login.normal);
    const newcomer = {
      passwordHash: '',
      roles,
      emailVerified,
      provider,
      name: nameIfFit(profile.name),
    };
    const user = await users.create(login, newcomer, provider, info);
    if (!user)
      throw new AuthError('account_exists', {
        message: 'An account with this address exists. Sign in to it, and link the provider there.',
      });
    const subject = user.id;
    // The address may be someone else's. Their reset voids the link only if the account says "unverified".
    const mayLink = async (): Promise<boolean> =>
      emailVerified || (await users.findById(subject))?.emailVerified === false;
    if (!(await mayLink())) throw untracked;
    await this.links.addFirst(subject, profile, info);
    // A reset that came in between found no link to void.
    if (!(await mayLink())) {
      const { kind, id } = linkName(profile);
      await records.take(kind, id);
      throw refusal('user_changed');
    }
    if (!emailVerified) users.mailVerification(user, info);
    return subject;
  }

  private async decide(profile: SocialProfile): Promise<string[]> {
    const { onNewUser = () => true } = this;
    const decision: unknown = await callApp('social.onNewUser', () =>
      onNewUser(structuredClone(profile)),
    );
    if (decision === true) return [...this.kit.app.defaultRoles];
    if (!isRecord(decision) || !Array.isArray(decision.roles)) throw refusal('sign_up_declined');
    const roles = Promise.resolve(decision.roles).then((names) =>
      checkedNames(names, 'The roles from social.onNewUser'),
    );
    return blamingApp(profile.subject, roles);
  }
}
