import { aliasFinder } from '../../accounts/users/aliases.js';
import { Sessions } from '../../sessions/sessions.js';
import { Revoker } from '../../tokens/revocation/revoker.js';
import { Survivors } from '../../tokens/revocation/survivors.js';
import type { BaseParts } from './base.js';
import type { LogParts } from './log.js';
import type { UserParts } from './users.js';

export interface SessionParts extends LogParts {
  readonly survivors: Survivors;
  readonly revoker: Revoker;
  readonly sessions: Sessions;
}

export function sessionParts(base: BaseParts & LogParts & UserParts): SessionParts {
  const { store, monitor, mirror, writes, signals, settings } = base;
  const survivors = new Survivors(store, monitor, mirror);
  const aliasesOf = aliasFinder(base.users, base.options, base.warnings);
  const grace = base.options.recipe ? settings.sessions.idleLifetime : 0;
  const revoker = new Revoker({ ...base, survivors, aliasesOf, grace, settings: settings.tokens });
  const sessions = new Sessions({ store, monitor, mirror, revoker, settings: settings.sessions });
  return { mirror, writes, signals, survivors, revoker, sessions };
}
