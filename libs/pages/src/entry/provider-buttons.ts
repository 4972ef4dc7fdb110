import { social, type SocialProviderInfo } from '../api.js';
import { pageUrl, t } from '../site.js';
import { button } from '../ui/buttons.js';
import { providerIcon } from '../ui/icons.js';

/** Each comes back by way of the sign-in page, since `social()` itself returns only to paths. */
export const providerButtons = (providers: SocialProviderInfo[]): HTMLElement[] =>
  providers.map(({ name, label: provider }) =>
    button([providerIcon(name), t('continueWith', { provider })], () =>
      social.signIn(name, { returnTo: pageUrl('sign-in') }),
    ),
  );
