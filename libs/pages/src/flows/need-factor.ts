// For what needs a second factor even of a user who has none yet.
import { AuthClientError } from '../api.js';
import { can } from '../site.js';
import { askInDialog } from '../ui/dialog.js';
import { askToEnrol } from './enrol.js';
import { stepUpByFactor } from './step-up.js';

export const hasFactors = can('totp') || can('passkeys');

export const needsFactor = (error: unknown): boolean =>
  error instanceof AuthClientError && error.body.needs === 'second_factor';

/** Setting a factor up counts as using it. */
export async function proveFactor(): Promise<void> {
  if (!(await stepUpByFactor(askInDialog))) await askToEnrol(askInDialog);
}

/** Does `action`. If the server wants a second factor, it gets one and does it again. */
export async function withSecondFactor<T>(action: () => Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (error) {
    if (!needsFactor(error) || !hasFactors || !can('stepUp')) throw error;
  }
  await proveFactor();
  return action();
}
