import type { App } from '../kit/contracts.js';
import { type AuthFeature, knownOptions, type OptionReader } from '../kit/feature.js';
import { isLoopback, Warnings } from '../kit/helpers.js';
import { AccountMailer } from './account-mailer.js';
import { Composer } from './composer.js';
import { Courier, readRetryDelays } from './courier.js';
import { Links, purposesWithoutPage, readLinks } from './links.js';
import type { MailOptions, MailTransport } from './mail.options.js';
import { readTexts } from './own-texts.js';
import { isOneLine } from './plain-text.js';
import { readDelivery } from './settings.js';
import { loadNodemailer } from './smtp.js';

/** @internal */
export interface MailFeature extends AuthFeature {
  /** The same feature, which hands every email to `capture` and sends none. */
  capturedBy(capture: MailTransport): AuthFeature;
}

/** Every feature has a service. This one's work is done by its mailer. */
class MailService {}

const OPTIONS = ['appName', 'links', 'texts', 'layout', 'transport', 'retryDelays'] as const;

/** Sends the app's account emails and security notices. */
export function mail(options: MailOptions): AuthFeature {
  return featureOf(options);
}

function featureOf(options: MailOptions, capture?: MailTransport): MailFeature {
  return {
    name: 'mail',
    controllers: [],
    service: MailService,
    mailer: (reader, app) => mailerOf(options, capture, reader, app),
    capturedBy: (other) => featureOf(options, other),
    configure: (reader, app) => async () => {
      if (!capture && reader.has('AUTH_SMTP_URL')) await loadNodemailer();
      const pageless = purposesWithoutPage(options.links ?? {}, app);
      if (pageless.length > 0)
        new Warnings().once(
          'mail',
          `The links in these emails lead nowhere: ${pageless.join(', ')}. Add pages() to features, or name your own pages in mail({ links }).`,
        );
      const misfit = capture
        ? undefined
        : misfitOf(app, reader.has('AUTH_SMTP_URL') || 'transport' in options);
      if (misfit) new Warnings().once('mail', misfit);
      return { service: new MailService() };
    },
  };
}

/** For settings that look like another environment's. */
function misfitOf({ publicUrl, isProduction }: App, isSent: boolean): string | undefined {
  const isLocal = publicUrl === undefined || isLoopback(new URL(publicUrl));
  if (isProduction && isLocal)
    return 'The links in emails lead to localhost. Set AUTH_PUBLIC_URL to where browsers reach this app.';
  if (!isSent && !isLocal)
    return 'Emails are printed, so whoever reads this log can reset any password. Set AUTH_SMTP_URL, and NODE_ENV=production.';
  return undefined;
}

function mailerOf(
  options: MailOptions,
  capture: MailTransport | undefined,
  reader: OptionReader,
  app: App,
): AccountMailer {
  const given = knownOptions('mail', options, OPTIONS, reader);
  const appName = isOneLine(given.appName) ? given.appName.trim() : '';
  if (appName === '')
    reader.problem('mail({ appName })', "must be your app's name, as one line of text.");
  for (const name of ['layout', 'transport'] as const)
    if (given[name] !== undefined && typeof given[name] !== 'function')
      reader.problem(`mail({ ${name} })`, 'must be a function.');
  const { layout, transport: own } = given as Partial<MailOptions>;
  const { transport, sender, baseUrl } = readDelivery({ appName, own, capture }, reader, app);
  const composer = new Composer({
    appName,
    sender,
    links: new Links(readLinks(given.links, reader), baseUrl, app),
    texts: readTexts(given.texts, reader),
    layout,
    clock: app.clock,
  });
  const delays = readRetryDelays(given.retryDelays, app.isServerless, reader);
  return new AccountMailer(composer, new Courier(transport, delays, app.clock));
}
