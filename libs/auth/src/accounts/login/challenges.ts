import { AuthError } from '../../common/auth-error.js';
import { MINUTE } from '../../common/clock.js';
import { digest, randomText } from '../../common/digest.js';
import type { Records } from '../../common/records/records.js';
import type { StoreMonitor } from '../../common/store-monitor.js';
import type { OnFailure } from '../../common/undo.js';
import type { Login } from '../users/logins.js';

const KIND = 'challenge';
const LIFETIME = 5 * MINUTE;

/** How a user was proven, as far as it can be stored. */
export interface Way {
  /** For the audit event: `password`, `mail`, `google`. */
  name: string;
  /** RFC 8176 values. */
  methods: readonly string[];
  /** The way is two factors by itself, as a passkey with user verification is. */
  isMultiFactor?: boolean;
  /** The record that proved the user, such as a link. The sign-in fails if it is gone by the end. */
  basis?: { kind: string; id: string };
  /** How the user was found, for a directory whose `findById` leaves the hash out. */
  login?: Login;
  /** Renews this session's proof, in place of starting another. */
  stepUpOf?: string;
}

export interface Challenge {
  userId: string;
  way: Way;
  /** Digests of the address and the password hash that the user had. */
  email?: string;
  passwordHash?: string;
}

/** Sign-ins that wait for a second factor. Each is opaque, and is stored as a digest. */
export class Challenges {
  constructor(
    private readonly records: Records,
    private readonly monitor: StoreMonitor,
  ) {}

  async issue(data: Challenge): Promise<string> {
    const token = randomText(32);
    const expiresAt = this.monitor.now() + LIFETIME;
    await this.records.insert({
      kind: KIND,
      id: digest(token),
      owner: data.userId,
      expiresAt,
      data,
    });
    return token;
  }

  /** A wrong code leaves the challenge good, so reading does not spend it. */
  async read(token: unknown): Promise<Challenge> {
    const isToken = typeof token === 'string' && token.length <= 64;
    return (
      (isToken ? await this.records.get<Challenge>(KIND, digest(token)) : undefined)?.data ??
      refuse()
    );
  }

  async spend(token: string, onFailure: OnFailure): Promise<void> {
    const taken = (await this.records.take(KIND, digest(token))) ?? refuse();
    onFailure(() => this.records.putBack(taken));
  }
}

function refuse(): never {
  throw new AuthError('invalid_credentials', {
    message: 'This sign-in has expired or was already completed. Start again.',
    reason: 'challenge_invalid',
  });
}
