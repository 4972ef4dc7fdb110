import { SECOND } from '../common/clock.js';
import type { Throttle } from '../common/throttling/throttle.js';
import type { DirectoryClient } from './users/directory-client.js';
import { type Login, spellingsOf, storedSpelling } from './users/logins.js';

const HELD_FOR = 30 * SECOND;

/** Gives each address to one account, however its domain is spelt. */
export class AddressBook {
  constructor(
    private readonly users: DirectoryClient,
    private readonly throttle: Throttle,
  ) {}

  /** Runs `write` with the text to store, unless the address belongs to another user than `ownerId`. */
  async take<T>(
    login: Login,
    ownerId: string | undefined,
    write: (email: string) => Promise<T>,
  ): Promise<T | undefined> {
    const attempt = async (): Promise<T | undefined> => {
      const holder = await this.users.findByLogin(login);
      return holder && holder.id !== ownerId ? undefined : write(storedSpelling(login));
    };
    if (spellingsOf(login).length === 1) return attempt();
    // A unique index settles a race only between equal texts.
    const key = `taking:${login.normal}`;
    if ((await this.throttle.count(key, 1, HELD_FOR)).count > 1) return undefined;
    try {
      return await attempt();
    } finally {
      await this.throttle.clear(key).catch(() => undefined);
    }
  }
}
