import { RecentMap } from '../../common/recent-map.js';
import type { StoreMonitor } from '../../common/store-monitor.js';
import type { RevocationMirror } from './revocation-mirror.js';

type Session = Parameters<RevocationMirror['hasEnded']>[0];

const REMEMBERED = 10_000;

/**
 * Which sessions outlived a cut-off of their user. Revoking a user logs each session that it finds,
 * so an older token of any other is of a session that was spared, began within that second, or had
 * lost its row. Only the store can tell which, and it is asked once.
 */
export class Survivors {
  private readonly verdicts = new RecentMap<{ cutoff: number; alive: boolean }>(REMEMBERED);
  private readonly asking = new Map<string, Promise<boolean>>();

  constructor(
    private readonly store: { findSession(id: string): Promise<Session | undefined> },
    private readonly monitor: StoreMonitor,
    private readonly mirror: Pick<RevocationMirror, 'hasEnded'>,
  ) {}

  /** Undefined until `ask` has answered. */
  outlived(sessionId: string, cutoff: number): boolean | undefined {
    const verdict = this.verdicts.get(sessionId);
    return verdict && verdict.cutoff >= cutoff ? verdict.alive : undefined;
  }

  ask(sessionId: string, cutoff: number): Promise<boolean> {
    const question = `${sessionId} ${cutoff}`;
    const answer =
      this.asking.get(question) ??
      this.monitor
        .call(() => this.store.findSession(sessionId))
        .then((session) =>
          this.note(sessionId, cutoff, !!session && !this.mirror.hasEnded(session)),
        )
        .finally(() => this.asking.delete(question));
    this.asking.set(question, answer);
    return answer;
  }

  note(sessionId: string, cutoff: number, alive = true): boolean {
    this.verdicts.set(sessionId, { cutoff, alive });
    return alive;
  }
}
