import { AuthError, digest, invalidRequest, randomText, sameDigest } from '../kit/helpers.js';
import { safeReturnPath } from '../kit/routes.js';
import type { Addresses } from './addresses.js';
import type { FlowCookies } from './flow-cookies.js';
import { type Hints, readHints } from './hints.js';
import type { Attempt, Connection, SocialProfile } from './provider.js';
import {
  type Confirmed,
  type Flow,
  isKey,
  type Purpose,
  stepRefusal,
  type Steps,
} from './steps.js';

/** A flow that has come back, in the browser that began it. */
export interface Returned extends Flow {
  state: string;
  secret: string;
  answer: URLSearchParams;
}

/** Where a refusal goes. A step fills it in as soon as it knows the flow. */
export type WayBack = Partial<Pick<Flow, 'returnTo' | 'returnUrl'>>;

const FORM_FIELDS = ['state', 'code', 'error', 'iss', 'user'];

/** State, nonce and PKCE verifier all follow from the cookie, so the store holds none of them. */
const derived = (use: string, secret: string): string => digest(`${use} ${secret}`);

/** The trip to a provider and back, up to the point where it is known who the browser's user is. */
export class Flows {
  constructor(
    readonly connections: ReadonlyMap<string, Connection>,
    private readonly addresses: Addresses,
    private readonly steps: Steps,
  ) {}

  connection(provider: string): Connection {
    const connection = this.connections.get(provider);
    if (connection) return connection;
    throw new AuthError('not_found', { message: 'There is no such provider.' });
  }

  async ticketUrl(provider: string, purpose: Purpose): Promise<string> {
    const ticket = await this.steps.put('ticket', { provider, purpose });
    return `${this.addresses.start(provider)}?ticket=${ticket}`;
  }

  /** Gives the address at the provider. */
  async start(provider: string, query: URLSearchParams, cookies: FlowCookies): Promise<string> {
    const challenge = query.get('challenge') ?? undefined;
    if (challenge !== undefined && !isKey(challenge))
      throw invalidRequest('"challenge" must be a SHA-256 digest in base64url.');
    const hints = readHints(query);
    const returnUrl = query.get('returnUrl') || undefined;
    this.checkReturn({ returnUrl, challenge }, hints);
    const ticket = query.has('ticket')
      ? await this.steps.spend('ticket', query.get('ticket'))
      : undefined;
    if (ticket && ticket.provider !== provider) throw stepRefusal('wrong_provider');
    const purpose = ticket?.purpose ?? { intent: 'login' };
    const flow = {
      provider,
      purpose,
      challenge,
      returnUrl,
      returnTo: safeReturnPath(query.get('returnTo')),
    };
    const secret = randomText(32);
    const attempt = this.attempt(flow, secret);
    const url = await this.connection(provider).authorizationUrl(attempt, hints);
    await this.steps.put('flow', flow, attempt.state);
    cookies.set(attempt.state, secret);
    return url;
  }

  /**
   * A POST from another site has no Lax cookies, but the GET that it is redirected to has. The form
   * waits under a new key, which only the posting browser learns: whoever began the flow knows the state.
   */
  async park(provider: string, form: URLSearchParams, back: WayBack): Promise<string> {
    const state = form.get('state') ?? '';
    const flow = await this.steps.read('flow', state);
    back.returnUrl = flow.returnUrl;
    if (flow.provider !== provider || !this.connection(provider).postsBack)
      throw stepRefusal('wrong_provider');
    const kept = new URLSearchParams([...form].filter(([name]) => FORM_FIELDS.includes(name)));
    const key = await this.steps.put('answer', { state, form: String(kept) });
    return `${this.addresses.callback(provider)}?answer=${key}`;
  }

  /** The first browser to bring a state spends it, so an answer that went astray is of no use to the right one. */
  async resume(
    provider: string,
    query: URLSearchParams,
    cookies: FlowCookies,
    back: WayBack,
  ): Promise<Returned> {
    const answer = query.has('answer')
      ? new URLSearchParams((await this.steps.spend('answer', query.get('answer'))).form)
      : query;
    const state = answer.get('state') ?? '';
    const flow = await this.steps.spend('flow', state);
    back.returnUrl = flow.returnUrl;
    if (flow.provider !== provider) throw stepRefusal('wrong_provider');
    const secret = cookies.get(state);
    if (secret === undefined || !sameDigest(derived('state', secret), state))
      throw stepRefusal(
        'wrong_browser',
        'no cookie of this flow came: it began in another browser, or on another host than the base URL has',
      );
    back.returnTo = flow.returnTo;
    return { ...flow, state, secret, answer };
  }

  async identify(flow: Returned): Promise<{ profile: SocialProfile; addressError?: AuthError }> {
    const { provider, secret, answer } = flow;
    const { profile, addressError } = await this.connection(provider).identify(
      this.attempt(flow, secret),
      answer,
    );
    const emailVerified = profile.emailVerified && profile.email !== undefined;
    return { profile: { ...profile, provider, emailVerified }, addressError };
  }

  /** Gives the return page's address, with a code that only this browser can redeem. */
  async handOver(flow: Returned, confirmed: Confirmed, cookies: FlowCookies): Promise<string> {
    const { challenge, secret, state, purpose, returnTo } = flow;
    const lock = challenge === undefined ? { challenge: digest(secret), state } : { challenge };
    const code = await this.steps.put('code', { ...confirmed, ...lock });
    if (challenge !== undefined) cookies.clear(state);
    return this.addresses.returnPage(flow.returnUrl).withCode(code, purpose.intent, returnTo);
  }

  /** `expected` is what the caller may finish: a link or a step-up belongs to the session that began it. */
  async redeem(
    { code, verifier }: { code?: unknown; verifier?: unknown },
    expected: Purpose,
    cookies: FlowCookies,
  ): Promise<Confirmed> {
    const { challenge, state, purpose } = await this.steps.read('code', code);
    const secret = state === undefined ? verifier : cookies.get(state);
    if (typeof secret !== 'string' || secret.length > 128 || !sameDigest(digest(secret), challenge))
      throw stepRefusal('wrong_browser');
    if (textOf(purpose) !== textOf(expected)) throw stepRefusal('wrong_purpose');
    const confirmed = await this.steps.spend('code', code);
    if (state !== undefined) cookies.clear(state);
    return confirmed;
  }

  private checkReturn(
    { returnUrl, challenge }: Pick<Flow, 'returnUrl' | 'challenge'>,
    { prompts }: Hints,
  ): void {
    if (returnUrl !== undefined && !this.addresses.isListed(returnUrl))
      throw stepRefusal(
        'return_url_unlisted',
        '"returnUrl" must be exactly one of social.otherReturnUrls',
      );
    if (!this.addresses.returnPage(returnUrl).isApp) return;
    // RFC 8252 8.1: any app on the device can register the scheme, and so receive the code.
    if (challenge === undefined)
      throw stepRefusal(
        'challenge_missing',
        'a sign-in that returns to an app needs a "challenge"',
      );
    // RFC 8252 8.6: such an app can also begin a flow, which must not pass unseen.
    if (prompts.includes('none'))
      throw stepRefusal('wrong_hint', 'a sign-in that returns to an app cannot have prompt=none');
  }

  private attempt({ provider, purpose }: Flow, secret: string): Attempt {
    return {
      callbackUrl: this.addresses.callback(provider),
      state: derived('state', secret),
      nonce: derived('nonce', secret),
      codeVerifier: derived('verifier', secret),
      isStepUp: purpose.intent === 'step-up',
    };
  }
}

const textOf = (purpose: Purpose): string =>
  JSON.stringify(purpose, ['intent', 'userId', 'sessionId']);
