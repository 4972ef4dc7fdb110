import { type Entry, layout } from '../kit/data.js';
import { AuthError, callApp, MINUTE, originOf } from '../kit/helpers.js';
import { invitationKind } from './invitation-records.js';
import { inBatches } from './listings.js';
import type { Parts } from './parts.js';

const { REMAINS, ROSTER } = layout;
const EVERY = 5 * MINUTE;
const PAGE = 200;

type Remains = Entry<{ name: string; isHookDone?: true }>;

/**
 * Removes what is left of deleted organizations: the app's data, through its hook, then members and
 * invitations. The deletion leaves a note of that, so any instance finishes what another could not.
 */
export class Sweeper {
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  private isStopped = false;

  constructor(private readonly parts: Parts) {}

  start(): void {
    if (!this.parts.app.isServerless)
      this.timer = setInterval(() => void this.run(), EVERY).unref();
  }

  stop(): void {
    this.isStopped = true;
    clearInterval(this.timer);
  }

  /** Right after a deletion. It waits for the hook alone, and never rejects: the organization is gone either way. */
  async begin(id: string): Promise<void> {
    const { records, requests } = this.parts;
    const remains = await records.get<Remains['data']>(REMAINS, id).catch(() => undefined);
    if (!remains || !(await this.callHook(remains).catch(() => false))) return;
    requests.background((this.running ?? Promise.resolve()).then(() => this.run()));
  }

  /** Never rejects. */
  run(): Promise<void> {
    return (this.running ??= this.sweepAll()
      .catch(() => undefined)
      .finally(() => (this.running = undefined)));
  }

  private sweepAll(): Promise<void> {
    const { records } = this.parts;
    return this.eachPage<Remains['data']>(REMAINS, async (all) => {
      for (const remains of all) {
        const isHookDone = await this.callHook(remains);
        await this.clear(remains.id);
        if (isHookDone && !this.isStopped) await records.take(REMAINS, remains.id);
      }
    });
  }

  private async callHook(remains: Remains): Promise<boolean> {
    const { options, providers, records, requests } = this.parts;
    const { id, data } = remains;
    if (!options.afterDelete || data.isHookDone) return true;
    try {
      await callApp('organizations({ afterDelete })', () =>
        options.afterDelete?.({ id, name: data.name }, providers),
      );
    } catch (error) {
      const detail = (error instanceof AuthError && error.details.detail) || originOf(error);
      requests.record(
        { type: 'organization.cleanup_failed', outcome: 'failure', organizationId: id, detail },
        undefined,
      );
      return false;
    }
    await records.replace(remains, { data: { ...data, isHookDone: true } });
    return true;
  }

  private async clear(id: string): Promise<void> {
    const { records } = this.parts;
    await this.eachPage(invitationKind(id), (page) =>
      inBatches(page, (one) => records.take(one.kind, one.id)),
    );
    await this.eachPage(layout.memberKind(id), (page) =>
      inBatches(page, async ({ kind, id: userId }) => {
        // The user's side first, since only the other one leads to it.
        await records.take(layout.membershipKind(userId), id);
        await records.take(kind, userId);
      }),
    );
  }

  private async eachPage<Data extends object>(
    kind: string,
    work: (page: Entry<Data>[]) => Promise<unknown>,
  ): Promise<void> {
    let cursor: string | undefined;
    do {
      if (this.isStopped) return;
      const { items, next } = await this.parts.records.page<Data>(ROSTER, kind, {
        cursor,
        limit: PAGE,
      });
      await work(items);
      cursor = next;
    } while (cursor !== undefined);
  }
}
