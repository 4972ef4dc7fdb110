import { randomInt, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { AuthError, unavailable } from '../../common/auth-error.js';
import { Draft } from '../../common/records/draft.js';
import type { Records } from '../../common/records/records.js';
import { Turns } from '../../common/turns.js';
import { keepTrying } from '../../common/undo.js';
import type { RevocationMirror } from '../../tokens/revocation/revocation-mirror.js';
import type { Signals } from '../../tokens/revocation/signals.js';
import type { DirectoryClient } from '../users/directory-client.js';
import {
  IN_USE,
  isOrganizationId,
  ORGANIZATION,
  type OrganizationData,
  OWNER_ROLE,
} from './layout.js';
import { Presences } from './presences.js';
import { RosterChange } from './roster-change.js';
import type { Roster } from './roster.js';

const MAX_TRIES = 40;
/** A second apart. */
const MAX_LOOKS = 30;

export interface RosterParts {
  records: Records;
  signals: Signals;
  mirror: RevocationMirror;
  users: DirectoryClient;
}

/** An outsider gets the same answer, and so cannot tell which ids exist. */
export const noSuchOrganization = (detail?: string): AuthError =>
  new AuthError('not_found', { reason: 'not_a_member', detail });

/** Runs `attempt` until it gives something. It gives nothing if it has lost a race. */
export async function racing<T>(attempt: () => Promise<T | undefined>): Promise<T> {
  for (let tries = 1; tries <= MAX_TRIES; tries++) {
    const result = await attempt();
    if (result !== undefined) return result;
    await sleep(randomInt(5 * tries));
  }
  throw unavailable('record_contended', 'an organization kept changing');
}

/** Changes organizations, one atomic act at a time, and tells every instance. */
export class RosterWrites {
  readonly presences: Presences;
  /** Within a process, changes that would only make each other try again wait instead. */
  private readonly turns = new Turns();

  constructor(
    private readonly parts: RosterParts,
    private readonly roster: Roster,
  ) {
    this.presences = new Presences(parts);
  }

  async create<T>(name: string, ownerId: string, work: (change: RosterChange) => T): Promise<T> {
    const { records } = this.parts;
    await records.insert(IN_USE);
    const founded = {
      ...{ id: randomUUID(), name, createdAt: records.now(), memberCount: 0, owners: [] },
      ...{ requireSecondFactor: false, factorAt: 0, at: 0 },
    };
    return this.joining(ownerId, () =>
      this.commit(
        (draft) => Promise.resolve(this.changeOf(draft, founded)),
        (change) => change.setRole(ownerId, OWNER_ROLE).then(() => work(change)),
      ),
    );
  }

  /** `work` runs again if it loses a race. Whatever it has read through `change` still holds when that is stored. */
  change<T>(id: string, work: (change: RosterChange) => Promise<T>): Promise<T> {
    return this.turns.take(id, () => this.commit((draft) => this.begin(id, draft), work));
  }

  /** Around a change that adds this user. */
  joining<T>(userId: string, work: () => Promise<T>): Promise<T> {
    return this.turns.take(`user ${userId}`, work);
  }

  /** Without a commit, the change is only a view. */
  async begin(id: string, draft: Draft): Promise<RosterChange> {
    const entry = isOrganizationId(id)
      ? await draft.get<OrganizationData>(ORGANIZATION, id)
      : undefined;
    const organization = this.roster.organizationIn(entry);
    if (!organization) throw noSuchOrganization();
    return this.changeOf(draft, organization);
  }

  private changeOf(draft: Draft, organization: OrganizationData): RosterChange {
    const { roster, presences } = this;
    const { signals, records } = this.parts;
    return new RosterChange(
      { roster, presences, signals },
      draft,
      { ...organization },
      records.now(),
    );
  }

  private async commit<T>(
    begin: (draft: Draft) => Promise<RosterChange>,
    work: (change: RosterChange) => Promise<T>,
  ): Promise<T> {
    const { records, signals, mirror } = this.parts;
    // The facts that overrule records must be up to date.
    await mirror.confirm();
    const [change, result] = await racing(async (): Promise<[RosterChange, T] | undefined> => {
      const draft = new Draft(records);
      const attempt = await begin(draft);
      const outcome = await work(attempt);
      await attempt.finish();
      await signals.warn([...attempt.news]);
      const isStored = await draft.commit().catch((error: unknown) => {
        this.concludeIfLanded(attempt);
        throw error;
      });
      return isStored ? [attempt, outcome] : undefined;
    });
    await this.conclude(change);
    return result;
  }

  private conclude({ effects, news, facts }: RosterChange): Promise<void> {
    for (const effect of effects) effect();
    return this.parts.signals.announce([...news], facts);
  }

  /** A commit that failed may have landed all the same, or may yet. A second try would then find nothing to do. */
  private concludeIfLanded(change: RosterChange): void {
    let looks = 0;
    const look = async (): Promise<void> => {
      if (await change.draft.hasLanded()) await this.conclude(change).catch(() => undefined);
      else if (++looks < MAX_LOOKS) throw new Error('It has not landed yet.');
    };
    look().catch(() => keepTrying(look, () => this.parts.mirror.isFollowing));
  }
}
