import {
  createCipheriv,
  createDecipheriv,
  createSecretKey,
  hkdfSync,
  type KeyObject,
  randomBytes,
} from 'node:crypto';

const VERSION = 'v1.';
const [IV_BYTES, TAG_BYTES] = [12, 16];

/** AES-256-GCM. The cookie's role is authenticated, so one cookie cannot stand in for another. */
export function seal(value: string, role: string, key: KeyObject): string {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, iv).setAAD(Buffer.from(role));
  return (
    VERSION +
    Buffer.concat([iv, cipher.update(value), cipher.final(), cipher.getAuthTag()]).toString(
      'base64url',
    )
  );
}

export function unseal(text: string, role: string, keys: readonly KeyObject[]): string | undefined {
  const bytes = Buffer.from(text.slice(VERSION.length), 'base64url');
  if (!text.startsWith(VERSION) || bytes.length < IV_BYTES + TAG_BYTES) return undefined;
  for (const key of keys) {
    const decipher = createDecipheriv('aes-256-gcm', key, bytes.subarray(0, IV_BYTES), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(Buffer.from(role)).setAuthTag(bytes.subarray(-TAG_BYTES));
    try {
      return Buffer.concat([
        decipher.update(bytes.subarray(IV_BYTES, -TAG_BYTES)),
        decipher.final(),
      ]).toString();
    } catch {
      // Sealed with another key, or altered.
    }
  }
  return undefined;
}

/** HKDF, from a secret or a private key. */
export function derivedKey(source: KeyObject, purpose: string): KeyObject {
  const material =
    source.type === 'secret' ? source.export() : source.export({ type: 'pkcs8', format: 'der' });
  return createSecretKey(
    Buffer.from(hkdfSync('sha256', material, '', `nest-gatehouse ${purpose}`, 32)),
  );
}
