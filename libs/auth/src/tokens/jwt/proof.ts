import { SECOND } from '../../common/clock.js';
import type { Claims } from '../../common/principal.js';
import { isRecord, toArray } from '../../common/values.js';

/**
 * The claim in which the sign-in gate says how a session began. Apps may set `amr` and `auth_time`
 * for ends of their own, so no rule trusts those; this one is taken out of whatever they give.
 */
export const PROOF_CLAIM = 'gh_auth';

/** Times are seconds since 1970, as in a token. */
export interface Proof {
  /** RFC 8176 values. */
  amr: string[];
  /** The last sign-in or step-up. */
  at: number;
  /** The last second factor. */
  mfa?: number;
  /** The user's role needs a second factor and this session has had none, so it can only enrol one. */
  limited?: true;
  /** Who acts in the user's name. */
  actor?: string;
  /** The actor's own session, with which this one ends. */
  actorSession?: string;
}

export function proofIn(claims: Readonly<Claims>): Proof | undefined {
  const proof = claims[PROOF_CLAIM];
  return isRecord(proof) && typeof proof.at === 'number' ? (proof as unknown as Proof) : undefined;
}

/** `previous` is that of the session which steps up. */
export function newProof(
  methods: readonly string[],
  isMultiFactor: boolean,
  now: number,
  previous?: Proof,
): Proof {
  const at = Math.floor(now / SECOND);
  const amr = new Set([...(previous?.amr ?? []), ...methods, ...(isMultiFactor ? ['mfa'] : [])]);
  return { amr: [...amr], at, mfa: isMultiFactor ? at : previous?.mfa };
}

/** An app's own `amr` and `auth_time` win, as they always did. */
export function withProof(claims: Claims, proof: Proof | undefined): Claims {
  return proof ? { amr: proof.amr, auth_time: proof.at, ...claims, [PROOF_CLAIM]: proof } : claims;
}

/** From the standard claims of an issuer that the app trusts for it. */
export function outsideProof({
  auth_time: at,
  amr,
  iat,
  exp,
}: Readonly<Claims>): Proof | undefined {
  // One in milliseconds would be recent for ever.
  if (typeof at !== 'number' || !(at <= Number(iat ?? exp) + 60)) return undefined;
  const methods = toArray(amr).filter((method) => typeof method === 'string');
  return { amr: methods, at, mfa: methods.includes('mfa') ? at : undefined };
}
