import { askToEnrol } from '../flows/enrol.js';
import { hasFactors } from '../flows/need-factor.js';
import { requireUser } from '../flows/session.js';
import { stepUpByFactor, stepUpByLogin } from '../flows/step-up.js';
import { destination, leaveFor, pageUrl, t } from '../site.js';
import { button } from '../ui/buttons.js';
import { askInCard, showCard } from '../ui/card.js';
import { link } from '../ui/dom.js';
import { report, sayFlash } from '../ui/messages.js';
import type { Ask } from '../ui/screen.js';

const needsFactor = new URLSearchParams(location.search).get('needs') === 'second_factor';

/** Shows what a provider's return page has left to say on the first screen. */
const ask: Ask = (build) => {
  const asked = askInCard(build);
  sayFlash();
  return asked;
};

async function stepUp(): Promise<never> {
  if (!(await stepUpByFactor(ask))) {
    if (needsFactor && hasFactors) await askToEnrol();
    else await stepUpByLogin(ask, pageUrl('step-up'));
  }
  return leaveFor(destination);
}

/** For the app's own routes with `@RecentLogin` or `@SecondFactor`. */
export async function stepUpPage(): Promise<void> {
  await requireUser();
  showCard({
    icon: 'lock',
    title: t('stepUpTitle'),
    lead: t('stepUpLead'),
    body: [button(t('continue'), stepUp, 'primary')],
    footer: [link(destination, t('backToApp'))],
  });
  await stepUp().catch(report);
}
