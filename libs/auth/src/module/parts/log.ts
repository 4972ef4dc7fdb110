import { RevocationMirror } from '../../tokens/revocation/revocation-mirror.js';
import { SecurityWrites } from '../../tokens/revocation/security-writes.js';
import type { BaseParts } from './base.js';

export interface LogParts {
  readonly mirror: RevocationMirror;
  readonly writes: SecurityWrites;
}

export function logParts(base: BaseParts): LogParts {
  const mirror = new RevocationMirror(base);
  return { mirror, writes: new SecurityWrites({ ...base, mirror }) };
}
