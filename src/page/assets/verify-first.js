import { auth, get } from './api.js';
import { dialog } from './dialog.js';
import { button, group, hint, say, text } from './dom.js';
import { withStepUp } from './step-up.js';

export async function resendLink(email) {
  await auth.resendVerification(email);
  say(`A link is on its way to ${email}.`);
}

/** Ends only when it is closed, and so with an `AbortError`. */
function askToVerify(email) {
  const build = () => [
    text(`Open the link that went to ${email}, and then try this again.`),
    hint('This app prints its mail in the terminal where it runs.'),
    group(
      'row',
      button('Resend the link', () => resendLink(email), ''),
    ),
  ];
  return dialog('Verify your address first', build, 'Close');
}

/** Until the address is verified, the server adds no factor, link or key. Any other error is thrown on. */
export async function explainRefusal(error) {
  if (error.errorCode !== 'forbidden' || !auth.getState().user) throw error;
  const { email, emailVerified } = await get('/profile');
  if (emailVerified) throw error;
  return askToVerify(email);
}

export const addCredential = (action) => withStepUp(action).catch(explainRefusal);
