import { type Clock, HOUR, isRecord, parseUrl } from '../../kit/helpers.js';
import { type Hints, promptOf } from '../hints.js';
import {
  allowInsecureRequests,
  type ClientAuth,
  Configuration,
  customFetch,
  discovery,
  enableNonRepudiationChecks,
  type ServerMetadata,
} from '../openid.js';
import type { Attempt, Connection, Identified } from '../provider.js';
import { providerDown, type Remote } from '../remote.js';
import { type Claims, isTrue, textOf } from './claims.js';
import { redeem, requestUrl } from './code-flow.js';
import { providerRefusal, translated } from './provider-errors.js';
import { TokenAnswers } from './token-answers.js';
import { withUserInfo } from './user-info.js';

type Profile = Identified['profile'];

interface Discovered {
  configuration: Configuration;
  /** The same, under the issuer's other spelling. */
  alias?: Configuration;
}

/** Google documents both spellings for its ID tokens. */
const ISSUER_ALIASES = new Map([['https://accounts.google.com', 'accounts.google.com']]);

/** In seconds: how long before its ID token was made the user may have been checked, for a step-up. */
export const STEP_UP_AGE = 300;

/** Where one OpenID provider differs from another. */
export interface Dialect {
  label: string;
  issuer: string;
  clientId: string;
  clientAuth: ClientAuth;
  /** Of the authorization request. */
  parameters: Record<string, string>;
  /** The values of `prompt` that it supports. Default: all. */
  prompts?: readonly string[];
  /** No nonce is sent, and an ID token must have none. */
  skipsNonce?: boolean;
  /** Added for a step-up. With `max_age`, an older `auth_time` is refused. */
  stepUp?: Record<string, string>;
  /** For a provider with an issuer for each tenant. */
  speaksFor?: (issuer: string) => boolean;
  /** Corrects what the standard claims say. It may throw a refusal. */
  amend?: (profile: Profile, answer: URLSearchParams) => Partial<Profile>;
}

/** It asks the provider nothing until a user comes, so one that is down does not stop start-up. */
export class OidcConnection implements Connection {
  readonly label: string;
  readonly postsBack: boolean;
  private readonly answers: TokenAnswers;
  private known?: Discovered & { until: number };
  private flight?: Promise<Discovered>;

  constructor(
    private readonly dialect: Dialect,
    remote: Remote,
    private readonly clock: Clock,
  ) {
    this.answers = new TokenAnswers(remote);
    this.label = dialect.label;
    this.postsBack = dialect.parameters.response_mode === 'form_post';
  }

  speaksFor(issuer: string): boolean {
    const { speaksFor, issuer: own } = this.dialect;
    return speaksFor ? speaksFor(issuer) : parseUrl(issuer)?.href === new URL(own).href;
  }

  async authorizationUrl(attempt: Attempt, hints: Hints): Promise<string> {
    const { parameters, prompts, stepUp, skipsNonce } = this.dialect;
    const prompt = promptOf(hints, parameters.prompt, prompts);
    try {
      return requestUrl((await this.discovered()).configuration, attempt, {
        ...parameters,
        ...(prompt && { prompt }),
        ...(hints.loginHint && { login_hint: hints.loginHint }),
        ...(attempt.isStepUp && stepUp),
        ...(!skipsNonce && { nonce: attempt.nonce }),
      });
    } catch (error) {
      throw translated(error, providerDown);
    }
  }

  async identify(attempt: Attempt, answer: URLSearchParams): Promise<Identified> {
    const { claims, addressError } = await this.claims(attempt, answer).catch((error: unknown) => {
      throw translated(error);
    });
    const { iss, sub, iat, auth_time: checkedAt } = claims as Claims & { iat: number };
    // OpenID Connect Core 2: asked with max_age, a provider must give auth_time.
    const wantsFresh = attempt.isStepUp && this.dialect.stepUp?.max_age !== undefined;
    if (wantsFresh && !(typeof checkedAt === 'number' && iat - checkedAt <= STEP_UP_AGE))
      throw providerRefusal('the provider did not check the user again');
    if (!this.speaksFor(iss as string)) throw providerRefusal('the user is of another issuer');
    if (!textOf(sub)) throw providerRefusal('the ID token names no subject');
    const profile = {
      issuer: iss as string,
      subject: sub as string,
      email: textOf(claims.email),
      emailVerified: isTrue(claims.email_verified),
      name: textOf(claims.name),
      claims,
    };
    return { profile: { ...profile, ...this.dialect.amend?.(profile, answer) }, addressError };
  }

  private async claims(attempt: Attempt, answer: URLSearchParams): ReturnType<typeof withUserInfo> {
    const { configuration, alias } = await this.discovered();
    const isOneIssuer = !this.dialect.speaksFor;
    const hasNonce = !this.dialect.skipsNonce;
    const tokens = await this.answers.keeping(attempt.codeVerifier, () =>
      redeem(configuration, attempt, answer, { hasNonce, checksIssuer: isOneIssuer }).catch(
        (error: unknown) => {
          if (!alias || failedClaim(error) !== 'iss') throw error;
          // The callback's own `iss` has passed by now.
          return redeem(alias, attempt, answer, { hasNonce, checksIssuer: false });
        },
      ),
    );
    const claims = tokens.claims() as Claims & { sub: string };
    if (!isOneIssuer) return { claims };
    // One spelling, or a user would have two identities.
    const { issuer: iss } = configuration.serverMetadata();
    return withUserInfo(configuration, tokens.access_token, { ...claims, ...(alias && { iss }) });
  }

  /** An old discovery document serves while a new one cannot be had. */
  private async discovered(): Promise<Discovered> {
    const { known } = this;
    if (known && this.clock.now() < known.until) return known;
    this.flight ??= this.discover().finally(() => (this.flight = undefined));
    return this.flight.catch((error: unknown) => {
      if (known) return known;
      throw translated(error, providerDown);
    });
  }

  private async discover(): Promise<Discovered> {
    const { issuer, clientId, clientAuth } = this.dialect;
    const url = new URL(issuer);
    const configuration = await discovery(url, clientId, undefined, clientAuth, {
      [customFetch]: this.answers.remote,
      execute: [
        enableNonRepudiationChecks,
        // The options allow that on loopback only.
        ...(url.protocol === 'http:' ? [allowInsecureRequests] : []),
      ],
    });
    const alias = this.aliasOf(configuration);
    this.known = { configuration, alias, until: this.clock.now() + HOUR };
    return this.known;
  }

  private aliasOf(configuration: Configuration): Configuration | undefined {
    const { clientId, clientAuth } = this.dialect;
    const server: ServerMetadata = configuration.serverMetadata();
    const issuer = ISSUER_ALIASES.get(server.issuer);
    if (issuer === undefined) return undefined;
    const alias = new Configuration({ ...server, issuer }, clientId, undefined, clientAuth);
    alias[customFetch] = this.answers.remote;
    enableNonRepudiationChecks(alias);
    return alias;
  }
}

/** The claim of an ID token that openid-client found wrong. */
function failedClaim(error: unknown): unknown {
  return isRecord(error) ? (error.claim ?? failedClaim(error.cause)) : undefined;
}
