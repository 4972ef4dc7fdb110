import { invalidToken } from '../../common/auth-error.js';
import { attempt } from '../../common/config/attempt.js';
import type { Claims } from '../../common/principal.js';
import { parseObject, quote } from '../../common/values.js';
import { isAlgorithm, sameAlgorithm, type VerificationKey } from '../keys/algorithms.js';

/** A token taken apart. Nothing in it is verified. */
export interface DecodedJwt {
  readonly header: Readonly<Claims>;
  readonly claims: Claims;
  readonly signingInput: string;
  readonly signature: Buffer;
}

/** All tokens of one key share a header, so the last one is kept. */
let lastHeader: { text: string; value: Claims | undefined } = { text: '', value: undefined };

function decodePart(text: string): Claims | undefined {
  return parseObject(Buffer.from(text, 'base64url').toString());
}

/** RFC 7515 7.1. Throws `token_invalid`. */
export function decodeJwt(token: string): DecodedJwt {
  const first = token.indexOf('.');
  const second = token.indexOf('.', first + 1);
  if (second < 0 || token.includes('.', second + 1))
    throw invalidToken('malformed', 'it is not three parts joined by dots');
  const headerText = token.slice(0, first);
  if (headerText !== lastHeader.text)
    lastHeader = { text: headerText, value: decodePart(headerText) };
  const header = lastHeader.value;
  const claims = decodePart(token.slice(first + 1, second));
  if (!header || !claims)
    throw invalidToken('malformed', 'its header or payload is not a JSON object');

  const signatureText = token.slice(second + 1);
  const signature = Buffer.from(signatureText, 'base64url');
  // Node skips characters that are not base64url, which would give one token endless spellings.
  if (signature.toString('base64url') !== signatureText)
    throw invalidToken('malformed', 'its signature is not plain base64url');
  return { header, claims, signingInput: token.slice(0, second), signature };
}

export function tryDecodeJwt(token: string): DecodedJwt | undefined {
  return attempt(() => decodeJwt(token));
}

/** Returns the `kid`. `jku`, `jwk`, `x5u` and `x5c` are never read (RFC 8725 3.10). */
export function checkHeader({ alg, crit, typ, kid }: Readonly<Claims>): string | undefined {
  if (!isAlgorithm(alg)) throw invalidToken('algorithm_refused', `its algorithm is ${quote(alg)}`);
  // RFC 7515 4.1.11: no extension is understood here.
  if (crit !== undefined)
    throw invalidToken('critical_header', `its header demands the extension ${quote(crit)}`);
  // RFC 8725 3.11.
  if (
    typ !== undefined &&
    !(typeof typ === 'string' && /^(application\/)?(at\+)?jwt$/i.test(typ))
  ) {
    throw invalidToken(
      'wrong_type',
      `its header says that it is of type ${quote(typ)}, not an access token`,
    );
  }
  if (kid !== undefined && typeof kid !== 'string')
    throw invalidToken('malformed', 'its kid is not text');
  return kid;
}

/** The key that signed the token. `holder` names whose keys these are, for the refusal. */
export function checkSignature(
  jwt: DecodedJwt,
  keys: readonly VerificationKey[],
  holder: string,
): VerificationKey {
  const { alg, kid } = jwt.header;
  for (const key of keys) {
    // The key decides the algorithm; the header only has to agree.
    if (sameAlgorithm(key.algorithm, alg) && key.verify(jwt.signingInput, jwt.signature))
      return key;
  }
  const held =
    keys.map((key) => `${key.kid ?? 'a key'} (${key.algorithm})`).join(', ') || 'no such key';
  if (
    keys.length === 0 ||
    (kid !== undefined && !keys.some((key) => key.kid === kid || key.kid === undefined))
  ) {
    throw invalidToken('unknown_key', `signed by key ${quote(kid)}; ${holder} holds ${held}`);
  }
  if (!keys.some((key) => sameAlgorithm(key.algorithm, alg))) {
    throw invalidToken('algorithm_mismatch', `signed with ${quote(alg)}; ${holder} holds ${held}`);
  }
  throw invalidToken(
    'bad_signature',
    `the signature does not match, so the token was altered or signed by another key; ${holder} holds ${held}`,
  );
}
