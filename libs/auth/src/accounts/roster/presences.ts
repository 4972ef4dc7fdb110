import { HOUR, MINUTE } from '../../common/clock.js';
import type { Draft } from '../../common/records/draft.js';
import type { Records } from '../../common/records/records.js';
import type { DirectoryClient } from '../users/directory-client.js';
import { type Presence, PRESENCE } from './layout.js';

/** Far longer than a deletion or a disabling may take. */
const NOTICE_LASTS = MINUTE;

/** Whether users are there to stay. See `Presence`. */
export class Presences {
  constructor(private readonly parts: { records: Records; users: DirectoryClient }) {}

  /** Whether the user exists, is enabled and is not about to go. If so, `draft` commits only while that holds. */
  async countOn(userId: string, draft: Draft): Promise<boolean> {
    // The notices first: one is withdrawn only once the user shows the change.
    if (Object.keys(await this.noticesOf(userId, draft)).length > 0) return false;
    const user = await this.parts.users.findById(userId);
    if (!user || user.disabled) return false;
    await this.write(userId, {}, draft);
    return true;
  }

  /** Posts or withdraws the notice `id`. */
  async setNotice(userId: string, id: string, isPosted: boolean, draft: Draft): Promise<void> {
    const notices = await this.noticesOf(userId, draft);
    if (isPosted) notices[id] = this.parts.records.now() + NOTICE_LASTS;
    else delete notices[id];
    await this.write(userId, notices, draft);
  }

  private async noticesOf(userId: string, draft: Draft): Promise<Presence['notices']> {
    const entry = await draft.get<Presence>(PRESENCE, userId);
    const now = this.parts.records.now();
    return Object.fromEntries(
      Object.entries(entry?.data.notices ?? {}).filter(([, at]) => at > now),
    );
  }

  /** It stays when empty, so that a draft which found no record cannot miss a notice that came and went. */
  private write(id: string, notices: Presence['notices'], draft: Draft): Promise<void> {
    const expiresAt = this.parts.records.now() + HOUR;
    return draft.put({ kind: PRESENCE, id, owner: '', expiresAt, data: { notices } });
  }
}
