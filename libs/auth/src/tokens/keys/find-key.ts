import { createPrivateKey, createPublicKey, type KeyObject, X509Certificate } from 'node:crypto';
import { attempt } from '../../common/config/attempt.js';

/** As in the hex of the base64 of a quoted PEM. */
const MAX_LAYERS = 4;
const MAX_PIECES = 8;

/** Signs of a key that cannot be imported, in bytes read as Latin-1. Random bytes have none. */
const TRACES = new RegExp(
  [
    // The RSA, EC and Edwards identifiers (RFC 3279, RFC 8410), also once mangled as UTF-8.
    String.raw`\x06[\x07\x09]\*(\x86|\xef\xbf\xbd)H(\x86\xf7|\xce=|\xef\xbf\xbd)`,
    String.raw`0\x05\x06\x03\+e`,
    // How a PKCS #1 public key and a certificate begin.
    String.raw`^0(\x82|\xef\xbf\xbd).{2,4}[\x020](\x82|\xef\xbf\xbd)[\x01-\x08]`,
    String.raw`(ssh-(rsa|dss|ed25519)|ecdsa-sha2-nistp\d+)( AAAA|\0\0)`,
    String.raw`<(\w+:)?(RSA|EC|ECDSA)KeyValue|BEGIN (SSH2 |RSA )?PUBLIC KEY`,
  ].join('|'),
  's',
);

const DER_READERS: ((key: Buffer) => KeyObject)[] = [
  // Private forms first: createPublicKey would take them too, and hide what they are.
  (key) => createPrivateKey({ key, format: 'der', type: 'pkcs8' }),
  (key) => createPrivateKey({ key, format: 'der', type: 'sec1' }),
  (key) => createPrivateKey({ key, format: 'der', type: 'pkcs1' }),
  (key) => createPublicKey({ key, format: 'der', type: 'spki' }),
  (key) => createPublicKey({ key, format: 'der', type: 'pkcs1' }),
  (key) => new X509Certificate(key).publicKey,
];

const POINT_CURVES: Record<number, string> = { 65: 'P-256', 97: 'P-384', 133: 'P-521' };

/**
 * Looks through layers of encoding for a key. Gives PEM or JWK text, or an imported key, or
 * undefined for what can be a secret. Throws a phrase for a key that it cannot read.
 */
export function findKey(bytes: Buffer, layers = MAX_LAYERS): string | KeyObject | undefined {
  const key = fromBinaryString(bytes.toString()) ?? fromDer(bytes) ?? fromPoint(bytes);
  if (key) return key;
  // Without its zero bytes and its byte order mark, ASCII in UTF-16 reads as it does in UTF-8.
  const text = bytes.toString().replace(/\0|^[\uFEFF\uFFFD]+/g, '');
  if (/-----BEGIN [A-Z]|"kty"/.test(text)) return text;
  for (const inner of layers > 0 ? decodings(text) : []) {
    const found = findKey(inner, layers - 1);
    if (found) return found;
  }
  if (TRACES.test(bytes.toString('latin1')) || /-----BEGIN|\\"kty\\"/.test(text))
    throw new Error('holds a key that is damaged or in a form not read here. Convert it to PEM.');
  return undefined;
}

function decodings(text: string): Buffer[] {
  if (/%[0-9a-f]{2}/i.test(text))
    return [Buffer.from(text.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => fromHex(hex)))];
  const numbers = /^(?:\{"type":"Buffer","data":)?\[?(\d{1,3}(?:, ?\d{1,3})+)\]?\}?$/.exec(text);
  if (numbers?.[1]) return [Buffer.from(numbers[1].split(',').map(Number))];
  const bare = text.replace(/\\+[nr]|[\s"'`[\]\\]/g, '');
  const hex = bare.replace(/^0?x|:/g, '');
  const whole = [
    ...(/^[0-9a-f]+$/i.test(hex) ? [Buffer.from(hex, 'hex')] : []),
    ...(/^[\w+/-]+=*$/.test(bare) ? [Buffer.from(bare, 'base64')] : []),
  ];
  if (whole.length > 0) return whole;
  // A key among other text: a field of a document, a data: URL, a value after a label.
  return (bare.match(/[\w+/-]{40,}/g) ?? [])
    .slice(0, MAX_PIECES)
    .map((piece) => Buffer.from(piece));
}

function fromHex(hex: string): string {
  return String.fromCharCode(parseInt(hex, 16));
}

/** What `toString('binary')` makes of a key. */
function fromBinaryString(text: string): KeyObject | undefined {
  if (/[\u0100-\uffff]/.test(text)) return undefined;
  const bytes = Buffer.from(text, 'latin1');
  return fromDer(bytes) ?? fromPoint(bytes);
}

function fromDer(bytes: Buffer): KeyObject | undefined {
  // A SEQUENCE that begins with another, or with an INTEGER. This spares secrets the attempts.
  const length = bytes[1] ?? 0;
  const first = bytes[length < 0x80 ? 2 : length - 0x7e];
  if (bytes[0] !== 0x30 || (first !== 0x30 && first !== 0x02)) return undefined;
  for (const read of DER_READERS) {
    const key = attempt(() => read(bytes));
    if (key) return key;
  }
  return undefined;
}

/** SEC 1 2.3.3, uncompressed. The import fails unless the point is on the curve. */
function fromPoint(bytes: Buffer): KeyObject | undefined {
  const crv = POINT_CURVES[bytes.length];
  if (bytes[0] !== 4 || !crv) return undefined;
  const middle = (bytes.length + 1) / 2;
  const [x, y] = [bytes.toString('base64url', 1, middle), bytes.toString('base64url', middle)];
  return attempt(() => createPublicKey({ key: { kty: 'EC', crv, x, y }, format: 'jwk' }));
}
