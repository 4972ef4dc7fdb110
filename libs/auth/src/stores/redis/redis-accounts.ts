import type {
  AccountChanges,
  AccountPage,
  AccountQuery,
  AccountRecord,
  AccountStore,
  EmailChange,
  Ticket,
  TicketStore,
} from '../../accounts/users/account.store.js';
import { SECOND } from '../../common/clock.js';
import { shortDigest } from '../../common/digest.js';
import { cutPage, pageStart } from '../account-pages.js';
import * as scripts from './account-scripts.js';
import type { RedisConnection } from './connection.js';
import { type Integer, toAccount, toFields } from './replies.js';
import { RoleHolders } from './role-holders.js';
import { FIND_ACCOUNT } from './scripts.js';

type Address = [email: string, id: string];

const INDEX_BATCH = 1000;

/** The Redis store's accounts and tickets. */
export class RedisAccounts implements AccountStore, TicketStore {
  private readonly indexing = { cursor: '0', restUntil: 0 };
  private readonly holders = new RoleHolders(this);
  private indexStep: Promise<boolean> | undefined;

  constructor(
    readonly redis: RedisConnection,
    private readonly prefix: string,
  ) {}

  async createAccount(account: AccountRecord): Promise<boolean> {
    return (await this.createAccounts([account]))[0] === true;
  }

  async createAccounts(accounts: AccountRecord[]): Promise<boolean[]> {
    const args = accounts.flatMap(
      ({ id, email, passwordHash, roles, disabled, emailVerified, name }) => [
        email,
        id,
        // The script takes equally many for each, so the id stands again where there is no name.
        ...toFields(name === undefined ? { id } : { name }),
        ...toFields({ id, email, passwordHash, roles, disabled, emailVerified }),
      ],
    );
    const keys = this.keysOf(accounts.map(({ id }) => id));
    const created = await this.redis.run<Integer[]>(scripts.CREATE, keys, args);
    return created.map((answer) => Number(answer) === 1);
  }

  /** An unknown address takes as many round trips as a known one. */
  async findAccount(by: 'id' | 'email', value: string): Promise<AccountRecord | undefined> {
    const keys = [this.key('state'), this.key('accounts:email')];
    const [id, fields] =
      by === 'id'
        ? [value]
        : await this.redis.run<[string, string[] | null]>(FIND_ACCOUNT, keys, [value]);
    if (fields) return toAccount(fields);
    const hash = await this.redis.send((client) => client.hgetall(this.key(`account:${id}`)));
    return toAccount(Object.entries(hash).flat());
  }

  async listAccounts(query: AccountQuery): Promise<AccountPage> {
    if (!query.cursor) while (!(await this.indexAccounts()));
    const args = [pageStart(query), query.limit + 1];
    const found = await this.redis.run<Address[]>(scripts.PAGE, this.keysOf([]), args);
    const page = cutPage(
      found.map(([email, id]) => ({ email, id })),
      query,
    );
    const accounts = await this.readAccounts(page.accounts.map(({ id }) => id));
    return { ...page, accounts };
  }

  async findAccountsWithRole(roles: string[], limit: number): Promise<AccountRecord[]> {
    while (!(await this.indexAccounts()));
    return this.holders.find(roles, limit);
  }

  indexAccounts(): Promise<boolean> {
    return (this.indexStep ??= this.indexBatch().finally(() => (this.indexStep = undefined)));
  }

  async updateAccount(id: string, changes: AccountChanges, ifPasswordHash?: string): Promise<void> {
    const expected = ifPasswordHash === undefined ? '' : JSON.stringify(ifPasswordHash);
    await this.redis.run(scripts.UPDATE, this.keysOf([id]), [id, expected, ...toFields(changes)]);
  }

  changeEmail(id: string, email: string, emailVerified: boolean): Promise<EmailChange> {
    const args = [id, email, ...toFields({ email, emailVerified })];
    return this.redis.run(scripts.CHANGE_EMAIL, this.keysOf([id]), args);
  }

  async deleteAccount(id: string): Promise<boolean> {
    const list = this.ticketsOf(id);
    const tickets = await this.redis.send((client) => client.zrange(list, '0', '-1'));
    const keys = [...this.keysOf([id]), list, ...tickets.map((key) => this.key(`ticket:${key}`))];
    return Number(await this.redis.run(scripts.DELETE, keys, [id, ...tickets])) === 1;
  }

  async saveTicket(key: string, ticket: Ticket, now: number): Promise<void> {
    const life = Math.max(1, Math.ceil(ticket.expiresAt - now));
    await this.redis.run(
      scripts.SAVE_TICKET,
      [this.key(`ticket:${key}`), this.ticketsOf(ticket.userId)],
      [key, JSON.stringify(ticket), life, now, ticket.expiresAt],
    );
  }

  async consumeTicket(key: string): Promise<Ticket | undefined> {
    const json = await this.redis.send((client) => client.getdel(this.key(`ticket:${key}`)));
    return json === null ? undefined : (JSON.parse(json) as Ticket);
  }

  /** The braces are a hash tag: on Redis Cluster, all keys are in one slot. */
  key(name: string): string {
    return `{${this.prefix}}${name}`;
  }

  keysOf(ids: string[]): string[] {
    return [...scripts.ACCOUNT_KEYS, ...ids.map((id) => `account:${id}`)].map((name) =>
      this.key(name),
    );
  }

  async readAccounts(ids: string[]): Promise<AccountRecord[]> {
    if (ids.length === 0) return [];
    const keys = ids.map((id) => this.key(`account:${id}`));
    const hashes = await this.redis.run<string[][]>(scripts.READ, keys, []);
    return hashes.flatMap((fields) => toAccount(fields) ?? []);
  }

  /** Nothing tells which accounts the first release has added, only how many, so it looks through all. */
  private async indexBatch(): Promise<boolean> {
    const { indexing, redis } = this;
    if (performance.now() < indexing.restUntil) return true;
    const from = indexing.cursor;
    // After a failure, the next pass starts at the beginning.
    indexing.cursor = '0';
    const find = (size: number): Promise<[cursor: string, lacking: Address[]] | null> =>
      redis.run(scripts.FIND_UNINDEXED, this.keysOf([]), [from, size]);
    const [cursor, lacking] = (await find(INDEX_BATCH)) ?? ['0'];
    if (lacking?.length)
      await redis.run(scripts.INDEX, this.keysOf(lacking.map(([, id]) => id)), lacking.flat());
    indexing.cursor = cursor;
    // Under a steady flow of sign-ups there, the counts may never agree. A whole pass is then enough.
    if (lacking && cursor === '0' && (await find(1)))
      indexing.restUntil = performance.now() + SECOND;
    return cursor === '0';
  }

  private ticketsOf(userId: string): string {
    return this.key(`tickets:${shortDigest(userId)}`);
  }
}
