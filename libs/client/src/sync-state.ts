import type { AuthClient } from './types.js';

/** After a change to the account. It never rejects: the change is made, and a failed refresh is retried. */
export async function syncState(auth: AuthClient): Promise<void> {
  try {
    // Waits for a refresh under way, which may have read the account before the change.
    await auth.getAccessToken();
    // Only `GET account` tells `hasPassword`. Without that route, a refresh would bring no news.
    if (auth.getState().user?.hasPassword !== undefined) await auth.refresh();
  } catch {
    return;
  }
}
