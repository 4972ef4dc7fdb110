import assert from 'node:assert/strict';
import { HOUR } from '../common/clock.js';
import { randomText } from '../common/digest.js';
import type { RecordChange, RecordStore, StoredRecord } from '../common/records/record.store.js';
import type { MaybePromise } from '../common/values.js';
import { OrganizationService } from '../features/organizations/organization.service.js';
import { organizations } from '../features/organizations/organizations.js';
import { configure } from '../module/configuration.js';
import { type CoreServices, openServices } from '../module/core-services.js';
import type { AuthStore } from '../stores/auth.store.js';
import { AWKWARD, contract, NOW, same, times, unique } from './contract-tools.js';

type Records = Required<RecordStore>;

const OWNER = '\u001fshared';

function draft(id: string, fields: Partial<StoredRecord> = {}): StoredRecord {
  return {
    kind: 'seat',
    id,
    owner: OWNER,
    version: unique(),
    expiresAt: NOW + HOUR,
    data: {},
    ...fields,
  };
}

const adding = (next: StoredRecord): RecordChange => ({ kind: next.kind, id: next.id, next });
const changing = ({ kind, id, version }: StoredRecord, next?: StoredRecord): RecordChange => ({
  kind,
  id,
  expected: version,
  next,
});

const idsIn = async (records: Records): Promise<string[]> =>
  (await records.listAfter(OWNER, 'seat', '', 100)).map(({ id }) => id).sort();

const OF_RECORDS: Record<string, (records: Records) => Promise<void>> = {
  async 'commits additions, replacements and deletions together'(records) {
    const [kept, gone, expired] = [draft('a'), draft('b'), draft('c', { expiresAt: NOW })];
    assert.equal(await records.commit([kept, gone, expired].map(adding), NOW - 1), true);
    const [next, added] = [draft('a', { data: { text: AWKWARD } }), draft('c')];
    assert.equal(
      await records.commit([changing(kept, next), changing(gone), adding(added)], NOW),
      true,
    );
    same(await Promise.all(['a', 'b', 'c'].map((id) => records.get('seat', id))), [
      next,
      undefined,
      added,
    ]);
    same(await idsIn(records), ['a', 'c']);
  },

  async 'changes nothing if any one record is not as expected'(records) {
    const stored = ['a', 'm', 'z'].map((id) => draft(id));
    await records.commit(stored.map(adding), NOW);
    const [first, middle, last] = stored as [StoredRecord, StoredRecord, StoredRecord];
    const good = [
      changing(first),
      adding(draft('b')),
      adding(draft('y')),
      changing(last, draft('z')),
    ];
    const stale = { ...middle, version: 'stale' };
    const absent = draft('n');
    const wrongs = [
      adding(draft('m')),
      changing(stale),
      changing(stale, draft('m')),
      changing(absent),
      changing(absent, draft('n')),
    ];
    for (const wrong of wrongs) {
      assert.equal(
        await records.commit([...good.slice(0, 2), wrong, ...good.slice(2)], NOW),
        false,
      );
      same(await Promise.all(stored.map(({ id }) => records.get('seat', id))), stored);
      same(await idsIn(records), ['a', 'm', 'z']);
    }
  },

  async 'lets exactly one of racing commits win, in whatever order they name the records'(records) {
    const [one, two] = [draft('one'), draft('two')];
    await records.commit([one, two].map(adding), NOW);
    const rounds = [
      (): RecordChange[] => [changing(one, draft('one')), changing(two, draft('two'))],
      (): RecordChange[] => [adding(draft('three')), adding(draft('four'))],
    ];
    for (const [round, shared] of rounds.entries()) {
      const results = await times(12, (index) => {
        const changes = [...shared(), adding(draft(`racer ${round} ${index}`))];
        return records.commit(index % 2 ? changes.toReversed() : changes, NOW);
      });
      same(
        (await idsIn(records)).filter((id) => id.startsWith(`racer ${round}`)),
        [`racer ${round} ${results.indexOf(true)}`],
      );
      assert.equal(results.filter(Boolean).length, 1);
    }
  },

  async "pages through one owner's records of exactly one kind, while some go"(records) {
    const ids = [
      'a',
      'A',
      'a ',
      'á',
      'ab',
      'a-b',
      'a b',
      '%',
      '0',
      '00',
      AWKWARD,
      '語'.repeat(512),
    ];
    const others = [{ kind: 'seat:other' }, { kind: 'sea' }, { owner: 'ann' }, { owner: '' }];
    await records.commit(
      [...ids.map((id) => draft(id)), ...others.map((fields) => draft(unique(), fields))].map(
        adding,
      ),
      NOW,
    );
    const seen: string[] = [];
    for (;;) {
      const page = await records.listAfter(OWNER, 'seat', seen.at(-1) ?? '', 5);
      assert.equal(page.length, Math.min(5, ids.length - seen.length));
      if (page.length === 0) break;
      seen.push(...page.map(({ id }) => id));
      await records.take('seat', seen.at(-1) as string);
    }
    same(seen.sort(), ids.sort());
    same(await records.listAfter('', 'seat', '', 5), []);
    assert.ok(Array.isArray(await records.listAfter(OWNER, 'seat', '\0\ufffd', 5)));
  },
};

interface Instance {
  accounts: CoreServices['accounts'];
  service: OrganizationService;
}

const SEATS = 5;
const settled = (work: Promise<unknown>): Promise<boolean> =>
  work.then(
    () => true,
    () => false,
  );

async function newUsers({ accounts }: Instance, count: number): Promise<string[]> {
  return times(count, async () => (await accounts.create({ email: `${unique()}@example.com` })).id);
}

/** Enabled ones, as the members and as each user's own list have them. */
async function ownersOf({ service, accounts }: Instance, id: string): Promise<string[]> {
  const { members } = await service.listMembers(id);
  assert.equal((await service.get(id))?.memberCount, members.length);
  const owners: string[] = [];
  for (const { userId, role } of members) {
    same(
      (await service.listFor(userId)).organizations.map((one) => one.role),
      [role],
    );
    if (role === 'owner' && (await accounts.findById(userId))?.disabled === false)
      owners.push(userId);
  }
  return owners;
}

const DEPARTURES: ((on: Instance, id: string, userId: string) => Promise<void>)[] = [
  ({ service }, id, userId) => service.removeMember(id, userId),
  ({ service }, id, userId) => service.setRole(id, userId, 'member'),
  ({ accounts }, _, userId) => accounts.setDisabled(userId, true),
  ({ accounts }, _, userId) => accounts.delete(userId),
];

const OF_INSTANCES: Record<string, (one: Instance, two: Instance) => Promise<void>> = {
  async 'keeps an owner when two go at once, in any two ways'(one, two) {
    for (const [index, first] of DEPARTURES.entries())
      for (const second of DEPARTURES.slice(index)) {
        const [ann, bob, cy] = (await newUsers(one, 3)) as [string, string, string];
        const { id } = await one.service.create(ann, { name: AWKWARD });
        await one.service.addMember(id, bob, 'owner');
        await one.service.addMember(id, cy, 'member');
        const gone = await Promise.all([first(one, id, ann), second(two, id, bob)].map(settled));
        same((await ownersOf(one, id)).sort(), [ann, bob].filter((_, at) => !gone[at]).sort());
        assert.ok(gone.includes(false));
      }
  },

  async 'does not hand over to a user who is being disabled or deleted'(one, two) {
    for (let round = 0; round < 8; round++) {
      const [from, to] = (await newUsers(one, 2)) as [string, string];
      const { id } = await one.service.create(from, { name: 'Acme' });
      await one.service.addMember(id, to, 'member');
      const depart = DEPARTURES[2 + (round % 2)] as (typeof DEPARTURES)[0];
      await Promise.all([one.service.transfer(id, { from, to }), depart(two, id, to)].map(settled));
      assert.equal((await ownersOf(one, id)).length, 1);
    }
  },

  async 'gives the last seats to exactly as many of racing newcomers'(one, two) {
    const [owner, ...others] = (await newUsers(one, 13)) as [string, ...string[]];
    const { id } = await one.service.create(owner, { name: 'Acme' });
    const joined = await times(others.length, (index) =>
      settled((index % 2 ? one : two).service.addMember(id, others[index] as string, 'member')),
    );
    assert.equal(joined.filter(Boolean).length, SEATS - 1);
    assert.equal((await two.service.listMembers(id)).members.length, SEATS);
    same(await ownersOf(two, id), [owner]);
  },
};

async function withInstances(
  store: AuthStore,
  check: (typeof OF_INSTANCES)[string],
): Promise<void> {
  const settings: Record<string, string> = {
    JWT_SECRET: randomText(48),
    AUTH_STORE_TIMEOUT: '10s',
  };
  const feature = organizations({
    beforeJoin: ({ organization }) => assert.ok(organization.memberCount < SEATS),
  });
  const cores: CoreServices[] = [];
  const open = async (): Promise<Instance> => {
    const options = { store, features: [feature], audit: { sinks: [] } };
    const core = await openServices(configure((name) => settings[name], options, ''));
    cores.push(core);
    return { accounts: core.accounts, service: core.openFeatures.service(OrganizationService) };
  };
  try {
    await check(await open(), await open());
  } finally {
    for (const core of cores) await core.close();
  }
}

/** The checks of what `organizations()` needs of a store, with races between two instances. It is used like `storeContract`. */
export function organizationContract(
  open: () => MaybePromise<AuthStore>,
): { name: string; run: () => Promise<void> }[] {
  const cases: Record<string, (store: AuthStore) => Promise<void>> = {};
  for (const [name, check] of Object.entries(OF_RECORDS))
    cases[name] = async ({ records }): Promise<void> => {
      assert.ok(
        typeof records?.commit === 'function' && typeof records.listAfter === 'function',
        'The store\'s "records" lack commit or listAfter.',
      );
      await records.prepare?.(true);
      await check(records as Records);
    };
  for (const [name, check] of Object.entries(OF_INSTANCES))
    cases[name] = (store): Promise<void> => withInstances(store, check);
  return contract(cases, open);
}
