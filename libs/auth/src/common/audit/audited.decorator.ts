import { Mark, marksOf } from '../marks.js';

const AUDITED = 'nest-gatehouse:audited';

interface AuditMark {
  action?: string;
}

/** Records a `request.handled` event for this handler, or for all of this class's. */
export function Audited(action?: string): ClassDecorator & MethodDecorator {
  return Mark(AUDITED, { action });
}

export function auditMark(owner: object | undefined, handler: object): AuditMark | undefined {
  const { classes, inherited, own } = marksOf<AuditMark>(AUDITED, owner, handler);
  return [...classes, ...inherited, own].flat().at(-1);
}
