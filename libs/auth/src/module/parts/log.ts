import { RevocationMirror } from '../../tokens/revocation/revocation-mirror.js';
import { SecurityWrites } from '../../tokens/revocation/security-writes.js';
import { Signals } from '../../tokens/revocation/signals.js';
import type { BaseParts } from './base.js';

export interface LogParts {
  readonly mirror: RevocationMirror;
  readonly writes: SecurityWrites;
  readonly signals: Signals;
}

export function logParts(base: BaseParts): LogParts {
  const mirror = new RevocationMirror(base);
  const parts = { ...base, mirror };
  return { mirror, writes: new SecurityWrites(parts), signals: new Signals(parts) };
}
