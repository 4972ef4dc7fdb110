import { providers, social } from '../api.js';
import { withStepUp } from '../flows/step-up.js';
import { addCredential } from '../flows/verify-first.js';
import { day } from '../formats.js';
import { can, here, t } from '../site.js';
import { button } from '../ui/buttons.js';
import { confirm } from '../ui/dialog.js';
import { group } from '../ui/dom.js';
import { providerIcon } from '../ui/icons.js';
import { list, section } from '../ui/sections.js';
import type { Section } from './context.js';

const unlink = (id: string): Promise<void> =>
  confirm({ title: t('unlinkTitle'), lead: t('unlinkLead'), label: t('unlink') }, () =>
    withStepUp(() => social.unlink(id)),
  );

export const linksSection: Section = async ({ changed }) => {
  if (!can('social')) return undefined;
  const [offered, links] = await Promise.all([providers(), social.links()]);
  const rows = links.map(({ id, provider, email, createdAt }) => {
    const label = offered.find(({ name }) => name === provider)?.label ?? provider;
    return {
      picture: providerIcon(provider),
      title: email ?? label,
      details: [email && label, t('added', { time: day(createdAt) })],
      actions: [button(t('unlink'), () => unlink(id).then(() => changed()), 'quiet bad')],
    };
  });
  const buttons = offered.map(({ name, label: provider }) =>
    button([providerIcon(name), t('link', { provider })], () =>
      addCredential(() => social.link(name, { returnTo: here() })),
    ),
  );
  return section('links', undefined, list(rows, t('noLinks')), group('buttons', ...buttons));
};
