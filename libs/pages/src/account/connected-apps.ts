import { oauth, type OAuthGrantInfo } from '../api.js';
import { withStepUp } from '../flows/step-up.js';
import { day } from '../formats.js';
import { can, t } from '../site.js';
import { button } from '../ui/buttons.js';
import { confirm } from '../ui/dialog.js';
import { badge } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { list, type Row, section } from '../ui/sections.js';
import type { Section } from './context.js';

/** Keeps the direction of a stranger's text from spreading to the sentence around it. */
const isolated = (text: string): string => `\u2068${text}\u2069`;

function grantRow(grant: OAuthGrantInfo, then: () => Promise<void>): Row {
  const { id, client, scopes, lastUsedAt, expiresAt } = grant;
  const question = {
    title: t('disconnectAppTitle'),
    lead: t('disconnectAppLead', { name: isolated(client.name) }),
    label: t('disconnectApp'),
  };
  const disconnect = (): Promise<void> =>
    confirm(question, () => withStepUp(() => oauth.revokeGrant(id))).then(then);
  return {
    picture: icon('globe'),
    title: client.name,
    badges: [client.trust === 'registered' && badge(t('appUnverified'))],
    details: [
      client.host && t('appPublishedBy', { host: client.host }),
      ...scopes.map(({ description }) => description),
      lastUsedAt && t('lastUsed', { time: day(lastUsedAt) }),
      t('expires', { time: day(expiresAt) }),
    ],
    actions: [can('disconnectApp') && button(t('disconnectApp'), disconnect, 'quiet bad')],
  };
}

export const connectedAppsSection: Section = async ({ changed }) => {
  if (!can('connectedApps')) return undefined;
  const grants = await oauth.listGrants();
  const rows = grants.map((grant) => grantRow(grant, () => changed('appDisconnected')));
  return section('connectedApps', t('connectedAppsLead'), list(rows, t('noConnectedApps')));
};
