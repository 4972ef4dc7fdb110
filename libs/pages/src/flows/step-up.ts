import { auth, AuthClientError, loadProfile, mail, providers, social } from '../api.js';
import { causeOf, wrongPassword } from '../errors.js';
import { can, here, t } from '../site.js';
import { button, submit } from '../ui/buttons.js';
import { askInDialog } from '../ui/dialog.js';
import { accountHint, passwordField } from '../ui/fields.js';
import { form } from '../ui/form.js';
import { icon, providerIcon } from '../ui/icons.js';
import { alternatives, type Ask } from '../ui/screen.js';
import { askForMailCode } from './mail-code.js';
import { withFactor } from './second-factor.js';
import { signOut } from './session.js';

/** False for a user without a second factor. For the others, the factor is enough by itself. */
export async function stepUpByFactor(ask: Ask): Promise<boolean> {
  try {
    await withFactor(ask, auth.stepUp());
    return true;
  } catch (error) {
    if (error instanceof AuthClientError && error.status === 400) return false;
    throw error;
  }
}

/** A provider brings the user back to `returnTo`, a path on this site. */
export async function stepUpByLogin(ask: Ask, returnTo: string): Promise<void> {
  const [profile, all, links] = await Promise.all([
    loadProfile(),
    providers(),
    can('social') ? social.links() : [],
  ]);
  const linked = all.filter(({ name }) => links.some(({ provider }) => provider === name));
  await ask(({ done }) => {
    const byPassword = (password: string): Promise<void> =>
      withFactor(ask, auth.stepUp(password).catch(wrongPassword)).then(done);
    async function byMail(): Promise<void> {
      await mail.startStepUp();
      const code = askForMailCode(ask, {
        lead: t('codeSentToYouLead'),
        send: mail.startStepUp,
        verify: (code) => mail.stepUp({ code }),
      });
      done(await withFactor(ask, code));
    }
    const body = alternatives(
      [
        profile.hasPassword !== false &&
          form(
            (fields) => byPassword(fields('password')),
            accountHint(profile.email),
            passwordField(t('password')),
            submit(t('confirm')),
          ),
      ],
      [
        can('mailStepUp') && button([icon('mail'), t('emailMeCode')], byMail),
        ...linked.map(({ name, label: provider }) =>
          button([providerIcon(name), t('continueWith', { provider })], () =>
            social.stepUp(name, { returnTo }),
          ),
        ),
      ],
    );
    if (body.length === 0) body.push(button(t('signOut'), () => signOut(), 'primary'));
    return { icon: 'lock', title: t('stepUpTitle'), lead: t('stepUpLead'), body };
  });
}

/** Does `action`. If the server wants a fresher proof, it gets one and does it again. */
export async function withStepUp<T>(action: () => Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (error) {
    if (causeOf(error) !== 'insufficient_user_authentication' || !can('stepUp')) throw error;
  }
  if (!(await stepUpByFactor(askInDialog))) await stepUpByLogin(askInDialog, here());
  return action();
}
