import { auth, type SessionInfo } from '../api.js';
import { signOut } from '../flows/session.js';
import { deviceName, moment } from '../formats.js';
import { can, t } from '../site.js';
import { button } from '../ui/buttons.js';
import { badge } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { list, type Row, section } from '../ui/sections.js';
import type { Section } from './context.js';

export type Session = SessionInfo & { operator?: string };

export function sessionRow(session: Session, end: (() => Promise<void>) | false): Row {
  const { device = '', operator, current, ip, refreshedAt } = session;
  return {
    picture: icon(/iOS|Android/.test(device) ? 'app' : 'device'),
    title: operator ? t('impersonation') : deviceName(device) || t('unknownDevice'),
    badges: [current && badge(t('thisDevice'))],
    details: [ip, t('lastActive', { time: moment(refreshedAt) })],
    actions: [end && button(t('signOut'), end, 'quiet')],
  };
}

export const sessionsSection: Section = async ({ changed }) => {
  if (!can('sessions')) return undefined;
  const end = (id: string) => () => auth.revokeSession(id).then(() => changed('sessionEnded'));
  const rows = (await auth.listSessions())
    .sort((a, b) => Number(b.current) - Number(a.current))
    .map((session) =>
      sessionRow(session, !session.current && can('endSession') && end(session.id)),
    );
  return section(
    'sessions',
    t('sessionsLead'),
    list(rows, t('none')),
    rows.length > 1 &&
      can('logoutAll') &&
      button(t('signOutEverywhere'), () => signOut(auth.logoutAll)),
  );
};
