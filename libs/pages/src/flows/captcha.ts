import { Problem } from '../errors.js';
import { site } from '../site.js';
import { group } from '../ui/dom.js';

type Action = 'login' | 'register' | 'password-reset' | 'email-verification' | 'mail-login';
type Solve = (action: Action, element: HTMLElement) => Promise<string>;

/** `body`, with a fresh answer if the app has a CAPTCHA. */
export async function withCaptcha(action: Action, body: object): Promise<object> {
  if (!site.captchaScript) return body;
  const place = group('captcha');
  const hosts = document.querySelectorAll('main .stack, main .view, dialog[open] .stack');
  [...hosts].at(-1)?.append(place);
  place.scrollIntoView({ block: 'nearest' });
  try {
    const { default: solve } = (await import(site.captchaScript)) as { default: Solve };
    return { ...body, captcha: await solve(action, place) };
  } catch (error) {
    console.warn(error);
    throw new Problem('errorCaptcha');
  } finally {
    place.remove();
  }
}
