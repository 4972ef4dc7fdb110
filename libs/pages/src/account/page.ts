import { loadProfile, loadViewer } from '../api.js';
import { requireUser } from '../flows/session.js';
import { t, type TextKey } from '../site.js';
import type { Child } from '../ui/dom.js';
import { say, sayFlash } from '../ui/messages.js';
import { showShell } from '../ui/shell.js';
import { apiKeysSection } from './api-keys.js';
import { connectedAppsSection } from './connected-apps.js';
import { deletionSection } from './deletion.js';
import { factorsSection } from './factors.js';
import { linksSection } from './links.js';
import { passkeysSection } from './passkeys.js';
import { passwordSection } from './password.js';
import { profileSection } from './profile.js';
import { sessionsSection } from './sessions.js';

const SECTIONS = [
  profileSection,
  passwordSection,
  passkeysSection,
  factorsSection,
  linksSection,
  sessionsSection,
  connectedAppsSection,
  apiKeysSection,
  deletionSection,
];

export async function accountPage(): Promise<void> {
  async function load(): Promise<Child[]> {
    const context = { profile: await loadProfile(), changed };
    return Promise.all(SECTIONS.map(async (section) => section(context)));
  }
  async function changed(message?: TextKey): Promise<void> {
    draw(await load());
    if (message) say(t(message));
  }
  await requireUser();
  const [{ isAdmin }, sections] = await Promise.all([loadViewer(), load()]);
  const show = showShell(isAdmin);
  const draw = (body: Child[]): void => show({ title: t('account'), lead: t('accountLead'), body });
  draw(sections);
  sayFlash();
}
