import { auth, mail } from '../api.js';
import { causeOf } from '../errors.js';
import { askForFactor, withFactor } from '../flows/second-factor.js';
import { linkToken, progress } from '../memory.js';
import { can, leaveFor, t } from '../site.js';
import { submit } from '../ui/buttons.js';
import { askInCard } from '../ui/card.js';
import { form } from '../ui/form.js';
import { report } from '../ui/messages.js';
import { doneScreen, onward, showLinkPage } from './mail-link.js';

/** The link may be that of a step-up, which must not claim an unverified account as a sign-in does. */
async function useLink(token: string): Promise<unknown> {
  if (!(await auth.ready()).user || !can('mailStepUp')) return mail.verifyLink(token);
  return mail.stepUp({ token }).catch((error: unknown) => {
    if (causeOf(error) !== 'invalid_credentials') throw error;
    return mail.verifyLink(token);
  });
}

function goOn(): Promise<never> {
  linkToken.set(undefined);
  return leaveFor(onward);
}

export async function mailLoginPage(): Promise<void> {
  const signIn = (token: string): Promise<never> =>
    withFactor(askInCard, useLink(token)).then(goOn);
  showLinkPage({
    ask: (spend) => ({
      icon: 'mail',
      title: t('signInTitle'),
      lead: t('mailLoginLead'),
      body: [form(() => spend(signIn), submit(t('signIn')))],
    }),
    done: () => doneScreen('signedInTitle'),
    renewal: onward,
  });
  const { factor } = progress.get();
  if (factor) await askForFactor(askInCard, factor).then(goOn).catch(report);
}
