import type { ConsentRequest, OAuthClientInfo, OAuthScopeInfo } from '../api.js';
import { Problem } from '../errors.js';
import { duration } from '../formats.js';
import { site, t, type TextKey } from '../site.js';
import { button, linkButton } from '../ui/buttons.js';
import { element, group } from '../ui/dom.js';
import { fact, facts } from '../ui/facts.js';
import { icon } from '../ui/icons.js';
import type { Screen } from '../ui/screen.js';
import { waryButton } from './wary-button.js';

interface Choices {
  allow: (scopes: string[]) => unknown;
  deny: () => unknown;
  switchAccount: () => unknown;
}

const warning = (key: TextKey): HTMLElement => group('message bad', icon('alert'), t(key));

/** The name is a stranger's text, so it stands apart and in no sentence of ours. */
const asker = ({ name, host }: OAuthClientInfo, returnsTo: string): HTMLElement =>
  group(
    'asker',
    element('p', { class: 'name' }, element('bdi', {}, name)),
    host && element('p', {}, t('appPublishedBy', { host })),
    element('p', { class: 'returns' }, t('consentReturnsTo')),
    element('p', {}, element('strong', { dir: 'ltr' }, returnsTo.replace(/:$/, '://'))),
  );

const scopeChoices = (scopes: OAuthScopeInfo[]): HTMLElement =>
  element(
    'fieldset',
    { class: 'checks scopes' },
    element('legend', {}, t('consentScopes')),
    ...scopes.map(({ name, description }) =>
      element(
        'label',
        {},
        element('input', { type: 'checkbox', value: name, checked: true }),
        description,
      ),
    ),
  );

function tickedIn(choices: HTMLElement): string[] {
  const ticked = [...choices.querySelectorAll<HTMLInputElement>(':checked')];
  if (ticked.length === 0) throw new Problem('errorNoScope');
  return ticked.map(({ value }) => value);
}

/** It has no form, in which Enter on a checkbox would allow. */
export function requestScreen(
  { client, returnsTo, isLocal, isVerified, resource, scopes, lastsFor }: ConsentRequest,
  account: string,
  { allow, deny, switchAccount }: Choices,
): Screen {
  const choices = scopes.length > 0 && scopeChoices(scopes);
  return {
    title: t('consentTitle'),
    lead: t('consentLead'),
    body: [
      asker(client, returnsTo),
      !isVerified && warning('consentUnverified'),
      isLocal && warning('consentLocal'),
      choices || element('p', {}, t('consentNoScopes')),
      facts(
        fact('consentAccount', account),
        fact('consentResource', resource),
        choices ? fact('consentLasts', t('consentLastsFor', { time: duration(lastsFor) })) : [],
      ),
      group(
        'answers',
        button(t('deny'), deny),
        choices && waryButton(t('allow'), () => allow(tickedIn(choices))),
      ),
    ],
    footer: [button(t('switchAccount'), switchAccount, 'plain')],
  };
}

export const answeredScreen = (isAllowed: boolean, address?: string): Screen => ({
  icon: isAllowed ? 'check' : 'close',
  title: t(isAllowed ? 'consentAllowedTitle' : 'consentDeniedTitle'),
  lead: t('consentAnsweredLead'),
  body: [address && linkButton(address, t('openApp'), 'secondary')],
});

export const expiredScreen = (): Screen => ({
  icon: 'alert',
  title: t('consentExpiredTitle'),
  lead: t('consentExpiredLead'),
  body: [linkButton(site.home, t('backToApp'), 'secondary')],
});
