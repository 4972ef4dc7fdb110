import type { Records } from '../kit/contracts.js';
import { AuthError, digest, MINUTE, randomText } from '../kit/helpers.js';
import type { SocialProfile } from './provider.js';

export type Purpose =
  { intent: 'login' } | { intent: 'link' | 'step-up'; userId: string; sessionId: string };

export interface Flow {
  provider: string;
  purpose: Purpose;
  returnTo: string;
  /** One of the listed return URLs. Default: the first. */
  returnUrl?: string;
  /** The digest of a secret that the page's script keeps. */
  challenge?: string;
}

/** A provider has confirmed who this is. */
export interface Confirmed {
  purpose: Purpose;
  profile: SocialProfile;
  /** Whom the identity opened at that moment. */
  userId?: string;
}

/** What is kept between the requests of one flow, in their order. */
interface Data {
  /** Carries a signed-in caller's purpose over a navigation, which has no bearer token. */
  ticket: Pick<Flow, 'provider' | 'purpose'>;
  flow: Flow;
  /** A form POST, until the browser has come back with its cookies. */
  answer: { state: string; form: string };
  /** `challenge` is the digest of the page's secret or, with `state`, of that flow's cookie. */
  code: Confirmed & { challenge: string; state?: string };
}

export const LIFETIMES = { ticket: MINUTE, flow: 10 * MINUTE, answer: MINUTE, code: 2 * MINUTE };

export function stepRefusal(reason: string, detail?: string): AuthError {
  return new AuthError('invalid_request', {
    message: 'This sign-in has expired, was already completed or began in another browser.',
    reason,
    detail,
  });
}

export const isKey = (value: unknown): value is string =>
  typeof value === 'string' && /^[\w-]{43}$/.test(value);

/** Short-lived, single-use records, each stored under the digest of a key that the browser carries. */
export class Steps {
  constructor(private readonly records: Records) {}

  async put<Step extends keyof Data>(
    step: Step,
    data: Data[Step],
    key = randomText(32),
  ): Promise<string> {
    const { purpose, userId }: Partial<Confirmed> = data as Partial<Confirmed>;
    await this.records.insert({
      kind: `social-${step}`,
      id: digest(key),
      owner: (purpose?.intent === 'login' ? userId : purpose?.userId) ?? '',
      expiresAt: this.records.now() + LIFETIMES[step],
      data,
    });
    return key;
  }

  read<Step extends keyof Data>(step: Step, key: unknown): Promise<Data[Step]> {
    return this.find('get', step, key);
  }

  spend<Step extends keyof Data>(step: Step, key: unknown): Promise<Data[Step]> {
    return this.find('take', step, key);
  }

  private async find<Step extends keyof Data>(
    how: 'get' | 'take',
    step: Step,
    key: unknown,
  ): Promise<Data[Step]> {
    const found =
      isKey(key) && (await this.records[how]<Data[Step]>(`social-${step}`, digest(key)));
    if (!found) throw stepRefusal(`social_${step}_invalid`);
    return found.data;
  }
}
