import type { Kit } from '../kit/contracts.js';
import {
  type Admission,
  type RequestInfo,
  sessionToStepUp,
  type VerifiedToken,
} from '../kit/data.js';
import { AuthError, networkOf, Warnings } from '../kit/helpers.js';
import type { Addresses } from './addresses.js';
import type { FlowCookies } from './flow-cookies.js';
import type { Flows, Returned } from './flows.js';
import { type LinkListing, linkName, type Links } from './links.js';
import { SetupError } from './setup-error.js';
import type { SignUp } from './sign-up.js';
import type { Confirmed } from './steps.js';
import { FEDERATED, type Verification } from './verification.js';

/** One request of a browser. */
export interface Visit {
  cookies: FlowCookies;
  info: RequestInfo;
}

type Proof = { code?: unknown; verifier?: unknown };

/** What the routes do: throttled, and with every refusal recorded. */
export class SocialService {
  private readonly warnings = new Warnings();

  constructor(
    readonly kit: Pick<Kit, 'app' | 'requests' | 'users' | 'logins' | 'credentials'>,
    readonly addresses: Addresses,
    readonly flows: Flows,
    readonly links: Links,
    private readonly signUp: SignUp,
    private readonly verification: Verification,
  ) {}

  /** Each step of a flow has a count of its own, so the limit is one of whole sign-ins. */
  step<T>(name: string, info: RequestInfo, work: () => Promise<T>): Promise<T> {
    return this.kit.requests.attempt(`social-${name}`, info, async () => {
      await this.kit.requests.limit('signInPerAddress', `social-${name} ${networkOf(info.ip)}`);
      return work();
    });
  }

  /** Where the browser goes from the callback. With cookies and no script involved, it is signed in here. */
  async conclude(
    flow: Returned,
    { cookies, info }: Visit,
    deliver: (admission: Admission) => Promise<unknown>,
  ): Promise<string> {
    const { purpose, challenge, state, returnTo } = flow;
    const confirmed = await this.confirm(flow);
    const hasCookies = this.kit.app.cookies !== undefined;
    if (hasCookies && purpose.intent === 'login' && challenge === undefined)
      try {
        await deliver(await this.admit(confirmed, info));
        cookies.clear(state);
        return this.addresses.returnPage(flow.returnUrl).destination(returnTo);
      } catch (error) {
        // The challenge must not go in a URL. The page gets one when it redeems the code.
        if (!(error instanceof AuthError && error.code === 'second_factor_required')) throw error;
      }
    return this.flows.handOver(flow, confirmed, cookies);
  }

  login(proof: Proof, { cookies, info }: Visit): Promise<Admission> {
    return this.step('login', info, async () =>
      this.admit(await this.flows.redeem(proof, { intent: 'login' }, cookies), info),
    );
  }

  /** Gives the address that the caller's browser must go to. */
  begin(
    intent: 'link' | 'step-up',
    provider: string,
    caller: VerifiedToken,
    info: RequestInfo,
  ): Promise<string> {
    return this.step('begin', info, async () => {
      this.flows.connection(provider);
      const sessionId =
        intent === 'link'
          ? (await this.kit.credentials.owner(caller)).sessionId
          : sessionToStepUp(caller);
      return this.flows.ticketUrl(provider, { intent, userId: caller.principal.id, sessionId });
    });
  }

  link(caller: VerifiedToken, proof: Proof, { cookies, info }: Visit): Promise<LinkListing> {
    return this.step('link', info, async () => {
      const owner = await this.kit.credentials.owner(caller);
      const purpose = {
        intent: 'link',
        userId: owner.user.id,
        sessionId: owner.sessionId,
      } as const;
      const { profile } = await this.flows.redeem(proof, purpose, cookies);
      const link = await this.links.add(owner, profile, info);
      await this.verification.atLink(caller, owner.user, profile, info);
      return link;
    });
  }

  unlink(caller: VerifiedToken, id: string, info: RequestInfo): Promise<void> {
    return this.kit.credentials.asOwner('social-unlink', caller, info, (owner) =>
      this.links.remove(owner, id, info),
    );
  }

  stepUp(caller: VerifiedToken, proof: Proof, { cookies, info }: Visit): Promise<Admission> {
    return this.step('step-up', info, async () => {
      const [userId, sessionId] = [caller.principal.id, sessionToStepUp(caller)];
      const purpose = { intent: 'step-up', userId, sessionId } as const;
      const { profile } = await this.flows.redeem(proof, purpose, cookies);
      return this.admit({ purpose, profile, userId }, info, sessionId);
    });
  }

  private async confirm(flow: Returned): Promise<Confirmed> {
    const { provider, purpose } = flow;
    try {
      const { profile, addressError } = await this.flows.identify(flow);
      const userId = await this.links.ownerOf(profile);
      const signsUp =
        purpose.intent === 'login' && userId === undefined && this.kit.app.allowsSignUp;
      if (signsUp && addressError) throw addressError;
      return { purpose, profile, userId };
    } catch (error) {
      // Once, since anyone can put an error's name in a callback. Each audit event has it too.
      if (error instanceof SetupError)
        this.warnings.once(
          `${provider} ${error.detail}`,
          `A sign-in with ${provider} failed. ${error.detail} The callback URL is ${this.addresses.callback(provider)}`,
        );
      throw error;
    }
  }

  private async admit(
    { profile, userId }: Confirmed,
    info: RequestInfo,
    stepUpOf?: string,
  ): Promise<Admission> {
    const { users, logins } = this.kit;
    const owner = await this.links.ownerOf(profile);
    const isAsExpected = userId === undefined || owner === userId;
    const user =
      isAsExpected && (await users.findWithHash(owner ?? (await this.signUp.run(profile, info))));
    if (!user)
      throw new AuthError('invalid_credentials', {
        message: 'That account at the provider is not linked to this user.',
        reason: 'not_linked',
      });
    await this.links.noteEmail(user.id, profile);
    const current =
      stepUpOf === undefined ? await this.verification.atLogin(user, profile, info) : user;
    const way = {
      name: profile.provider,
      methods: [FEDERATED],
      basis: linkName(profile),
      stepUpOf,
    };
    return logins.admit(current, way, info);
  }
}
