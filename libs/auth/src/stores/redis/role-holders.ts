import type { AccountRecord } from '../../accounts/users/account.store.js';
import { withTimeout } from '../../common/timeout.js';
import * as scripts from './account-scripts.js';
import type { RedisConnection } from './connection.js';

const BATCH = 1000;

interface Accounts {
  readonly redis: RedisConnection;
  key(name: string): string;
  keysOf(ids: string[]): string[];
  readAccounts(ids: string[]): Promise<AccountRecord[]>;
}

/**
 * Finds a role's holders by the index. That can lack some, and nothing tells whether it does: the first
 * release changes roles without it, and Redis may evict it. So a short answer is checked against the accounts.
 */
export class RoleHolders {
  private readonly passes = new Map<string, Promise<void>>();

  constructor(private readonly accounts: Accounts) {}

  async find(roles: string[], limit: number): Promise<AccountRecord[]> {
    const found = await this.indexed(roles, limit);
    if (found.length >= limit) return found;
    const cursor = await this.indexBatch(roles, '0');
    // Only "there is no other" is worth reading every account. A pass that outlasts the wait serves the next call.
    if (found.length < 2 && cursor !== '0')
      await withTimeout(this.pass(roles, cursor), this.accounts.redis.timeout / 2).catch(
        () => undefined,
      );
    return this.indexed(roles, limit);
  }

  private async indexed(roles: string[], limit: number): Promise<AccountRecord[]> {
    const { accounts } = this;
    const found = new Map<string, AccountRecord>();
    for (const role of roles) {
      for (let offset = 0; found.size < limit; offset += limit) {
        const args = [role, offset, limit];
        const ids = await accounts.redis.run<string[]>(
          scripts.WITH_ROLE,
          accounts.keysOf([]),
          args,
        );
        for (const account of await accounts.readAccounts(ids))
          if (!account.disabled && account.roles.includes(role)) found.set(account.id, account);
        if (ids.length < limit) break;
      }
    }
    return [...found.values()].slice(0, limit);
  }

  private pass(roles: string[], from: string): Promise<void> {
    const name = JSON.stringify(roles);
    const run = async (): Promise<void> => {
      for (let cursor = from; cursor !== '0';) cursor = await this.indexBatch(roles, cursor);
    };
    const pass = this.passes.get(name) ?? run().finally(() => this.passes.delete(name));
    this.passes.set(name, pass);
    return pass;
  }

  /** Returns the next cursor. */
  private async indexBatch(roles: string[], cursor: string): Promise<string> {
    const { accounts } = this;
    const [next, fields] = await accounts.redis.send((client) =>
      client.hscan(accounts.key('accounts:email'), cursor, 'COUNT', BATCH),
    );
    const keys = accounts.keysOf(fields.filter((_, index) => index % 2 === 1));
    const wanted = roles.map((role) => JSON.stringify(role));
    await accounts.redis.run(scripts.INDEX_HOLDERS, keys, wanted);
    return next;
  }
}
