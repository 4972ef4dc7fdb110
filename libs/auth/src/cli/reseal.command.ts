import { factorName } from '../accounts/login/record-kinds.js';
import { randomBase32 } from '../accounts/login/recovery-codes.js';
import type { Entry } from '../common/records/records.js';
import { type Command, EXIT, usageError } from './command.js';
import { withSharedStore } from './context.js';

const SEED_LENGTH = 32;

export const reseal: Command = {
  usage: 'reseal [--key-is-lost]',
  summary: "Encrypt the store's secrets anew with the first of AUTH_DATA_KEYS",
  help: 'Run it once every instance has the new key first in the list. The older keys can then be dropped.\n--key-is-lost replaces, for good, each seed that no key opens. Its user then needs a recovery code, or users reset-factors.',
  flags: { 'key-is-lost': { type: 'boolean' } },
  maxWords: 0,
  run: (invocation) =>
    withSharedStore(invocation, async ({ records, settings, audit }) => {
      const isLost = invocation.has('key-is-lost');
      if (isLost && settings.dataKeys.length === 0)
        throw usageError('Set AUTH_DATA_KEYS to a new key first: npx nest-gatehouse keygen data');
      // With a seed that nobody has, the factor still stands between the password and the account.
      const standIn = ({ kind, owner }: Entry): string => {
        const factor = factorName(kind);
        if (factor)
          audit.record({ type: 'factor.lost', factor, subject: owner }, { method: 'CLI' });
        return randomBase32(SEED_LENGTH);
      };
      const { outdated, unreadable } = await records.reseal(true, isLost ? standIn : undefined);
      const lost = isLost
        ? `Replaced, since none of AUTH_DATA_KEYS opens them: ${unreadable}. The factor.lost events name their users.`
        : `Left as they are, since none of AUTH_DATA_KEYS opens them: ${unreadable}.`;
      return {
        lines: [`Encrypted anew: ${outdated}.`, ...(unreadable > 0 ? [lost] : [])],
        data: { resealed: outdated, unreadable },
        exitCode: unreadable > 0 && !isLost ? EXIT.refused : EXIT.ok,
      };
    }),
};
