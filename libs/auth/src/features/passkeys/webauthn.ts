import type * as Library from '@simplewebauthn/server';
import type * as Helpers from '@simplewebauthn/server/helpers';
import {
  AuthError,
  invalidRequest,
  isRecord,
  loadPeer,
  messageOf,
  parseObject,
  quote,
} from '../kit/helpers.js';
import { fitsWildcard, type RelyingParty } from './relying-party.js';

/** What `navigator.credentials` gave, as JSON. Nothing in it is proven yet. */
export interface Answer {
  id: string;
  challenge: string;
  origin: unknown;
  userHandle: unknown;
  json: Record<string, unknown> & { response: Record<string, unknown> };
}

/** Binary values are in base64url. */
export interface Key {
  credentialId: string;
  publicKey: string;
  counter: number;
  transports: string[];
  /** It may be copied between the user's devices. */
  synced: boolean;
}

interface Question {
  challenge: string;
  timeout: number;
}

/** COSE: EdDSA, ES256, RS256. Fixed, so that every instance can check what another has enrolled. */
const ALGORITHMS = [-8, -7, -257];
const TRANSPORT = /^[!-~]{1,64}$/;
const MAX_TRANSPORTS = 16;
/** WebAuthn 7.1 allows an id of 1023 bytes. */
const CREDENTIAL_ID = /^[\w-]{1,1364}$/;
const MAX_FIELD_LENGTH = 16_384;

export function refusal(reason: string, detail?: string, subject?: string): AuthError {
  const message = 'This passkey was not accepted. Try again, or use another way.';
  return new AuthError('invalid_credentials', { message, reason, detail, subject });
}

export function readAnswer(json: unknown): Answer {
  const { id, response } = isRecord(json) ? json : ({} as Record<string, unknown>);
  const isShort = (value: unknown): boolean =>
    typeof value !== 'string' || value.length <= MAX_FIELD_LENGTH;
  const isWhole = isRecord(response) && Object.values(response).every(isShort);
  const client =
    isWhole && typeof response.clientDataJSON === 'string'
      ? parseObject(Buffer.from(response.clientDataJSON, 'base64url').toString())
      : undefined;
  const hasId = typeof id === 'string' && CREDENTIAL_ID.test(id);
  if (!isWhole || !hasId || typeof client?.challenge !== 'string')
    throw invalidRequest('"credential" must be what the browser gave for the passkey, as JSON.');
  // The library lets a frame through when the browser does not name the page around it.
  if (client.crossOrigin)
    throw refusal('passkey_invalid', 'it was used in a frame of another site');
  const { userHandle } = response;
  return {
    id,
    challenge: client.challenge,
    origin: client.origin,
    userHandle,
    json: json as Answer['json'],
  };
}

/**
 * The formats and signatures of WebAuthn, with user verification always required. Whether a
 * challenge is ours, whose key it is and how its counter stands are for the caller to check.
 */
export class WebAuthn {
  private constructor(
    private readonly party: RelyingParty,
    private readonly library: typeof Library,
    private readonly helpers: typeof Helpers,
  ) {}

  static load(party: RelyingParty): Promise<WebAuthn> {
    return loadPeer('@simplewebauthn/server', 'passkeys()', async () => {
      const library = await import('@simplewebauthn/server');
      return new WebAuthn(party, library, await import('@simplewebauthn/server/helpers'));
    });
  }

  creationOptions(question: Question, user: { id: string; name: string }, known: Key[]): object {
    return {
      ...question,
      rp: { id: this.party.id, name: this.party.name },
      user: { ...user, displayName: user.name },
      pubKeyCredParams: ALGORITHMS.map((alg) => ({ type: 'public-key', alg })),
      excludeCredentials: known.map(descriptorOf),
      authenticatorSelection: {
        residentKey: 'required',
        requireResidentKey: true,
        userVerification: 'required',
      },
      attestation: 'none',
    } satisfies Library.PublicKeyCredentialCreationOptionsJSON;
  }

  /** With no key named, the browser offers all that it has for the domain. */
  requestOptions(question: Question, allowed: Key[]): object {
    return {
      ...question,
      rpId: this.party.id,
      allowCredentials: allowed.map(descriptorOf),
      userVerification: 'required',
    } satisfies Library.PublicKeyCredentialRequestOptionsJSON;
  }

  async newKey(answer: Answer): Promise<Key> {
    const { json } = answer;
    const { registrationInfo: info } = await refusing(() => {
      const attestationObject = this.withoutAttestation(json.response.attestationObject as string);
      const response = { ...json, response: { ...json.response, attestationObject } };
      return this.library.verifyRegistrationResponse({
        ...this.expected(answer),
        response: response as Library.RegistrationResponseJSON,
        supportedAlgorithmIDs: ALGORITHMS,
      });
    });
    if (info?.credential.id !== answer.id)
      throw refusal('passkey_invalid', 'its id is not the one that the authenticator made');
    return {
      credentialId: answer.id,
      publicKey: Buffer.from(info.credential.publicKey).toString('base64url'),
      counter: info.credential.counter,
      transports: transportsIn(json.response.transports),
      synced: info.credentialDeviceType === 'multiDevice',
    };
  }

  /** The counter in an answer that `key` has signed. */
  async signedCounter(answer: Answer, key: Key): Promise<number> {
    const publicKey = new Uint8Array(Buffer.from(key.publicKey, 'base64url'));
    const { verified, authenticationInfo } = await refusing(() =>
      this.library.verifyAuthenticationResponse({
        ...this.expected(answer),
        response: answer.json as unknown as Library.AuthenticationResponseJSON,
        // The library compares counters before signatures, so anyone could raise the alarm of a clone.
        credential: { id: key.credentialId, publicKey, counter: 0 },
      }),
    );
    if (!verified) throw refusal('passkey_invalid', 'the signature is wrong');
    return authenticationInfo.newCounter;
  }

  private expected({ challenge, origin }: Answer): {
    expectedChallenge: string;
    expectedOrigin: string[];
    expectedRPID: string;
    requireUserVerification: true;
  } {
    return {
      expectedChallenge: challenge,
      expectedOrigin: fitsWildcard(this.party, origin)
        ? [origin]
        : this.party.origins.filter((entry) => !entry.includes('*')),
      expectedRPID: this.party.id,
      requireUserVerification: true,
    };
  }

  /** None was asked for. To check one, the library would fetch the addresses in its certificates. */
  private withoutAttestation(encoded: string): string {
    const { decodeAttestationObject, isoBase64URL, isoCBOR } = this.helpers;
    const authData = decodeAttestationObject(isoBase64URL.toBuffer(encoded)).get('authData');
    const bare = new Map<string, string | Uint8Array | Map<string, string>>([
      ['fmt', 'none'],
      ['attStmt', new Map()],
      ['authData', authData],
    ]);
    return isoBase64URL.fromBuffer(isoCBOR.encode(bare));
  }
}

/** WebAuthn 5.2.1: unknown names are stored too, since a later browser may need them to find the key. */
function transportsIn(given: unknown): string[] {
  const names = (Array.isArray(given) ? given : []).filter(
    (name): name is string => typeof name === 'string' && TRANSPORT.test(name),
  );
  return [...new Set(names)].slice(0, MAX_TRANSPORTS).sort();
}

function descriptorOf(key: Key): Library.PublicKeyCredentialDescriptorJSON {
  return { type: 'public-key', id: key.credentialId, transports: key.transports };
}

async function refusing<T>(check: () => Promise<T>): Promise<T> {
  try {
    return await check();
  } catch (error) {
    throw refusal('passkey_invalid', quote(messageOf(error)));
  }
}
