import { auth, mail } from '../api.js';
import { askForFactor, withFactor } from '../flows/second-factor.js';
import { linkToken, progress } from '../memory.js';
import { leaveFor, t } from '../site.js';
import { submit } from '../ui/buttons.js';
import { askInCard } from '../ui/card.js';
import { form } from '../ui/form.js';
import { report } from '../ui/messages.js';
import { doneScreen, onward, showLinkPage } from './mail-link.js';

/** For a user who is signed in, it can only be a step-up: someone else's link must not switch their account. */
async function useLink(token: string): Promise<unknown> {
  return (await auth.ready()).user ? mail.stepUp({ token }) : mail.verifyLink(token);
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
