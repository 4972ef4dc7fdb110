import { RecentMap } from '../common/recent-map.js';
import type { RevocationMirror } from '../tokens/revocation/revocation-mirror.js';
import type { SessionRecord } from './session.store.js';

const ANCESTORS_KEPT = 8;
const ROTATIONS_KEPT = 10_000;

const markOf = (digest: string): string => digest.slice(0, 8);

/**
 * A refresh token that its session does not know is an old one, which is a sign of theft, or a
 * newer one whose rotation the store has lost. This tells which; the session ends either way.
 */
export class Rollbacks {
  /** When this process made each token, by its digest. */
  private readonly made = new RecentMap<number>(ROTATIONS_KEPT);

  constructor(private readonly mirror: RevocationMirror) {}

  /** The value of `ancestors` after the session's next rotation. */
  static ancestorsAfter({ ancestors = [], parentDigest }: SessionRecord): string[] | undefined {
    return parentDigest === undefined
      ? undefined
      : [markOf(parentDigest), ...ancestors].slice(0, ANCESTORS_KEPT);
  }

  rotated({ tokenDigest, refreshedAt }: SessionRecord): void {
    this.made.set(tokenDigest, refreshedAt);
  }

  /** Whether a loss explains that `session` does not know the token with this digest. */
  async explain(session: SessionRecord, presented: string): Promise<boolean> {
    if (presented === session.parentDigest || session.ancestors?.includes(markOf(presented)))
      return false;
    await this.mirror.sync();
    const madeAt = this.made.get(presented);
    const reported = this.mirror.lostAt >= session.refreshedAt;
    if (madeAt === undefined) return reported;
    const lost = madeAt > session.refreshedAt || (reported && madeAt === session.refreshedAt);
    if (lost && !reported) this.mirror.reportLoss();
    return lost;
  }
}
