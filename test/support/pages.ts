import type { AccountMessage } from 'nest-gatehouse';
import { pages, type PagesOptions } from 'nest-gatehouse/pages';
import { type AppParts, startApp } from './app.js';
import { until } from './tools.js';

/** An app with cookies, sign-up, the account routes and `pages()`, which keeps its messages. */
export async function startPages(
  own: Partial<PagesOptions> = {},
  { options, settings, ...parts }: AppParts = {},
  adapter = 'express',
) {
  const messages: AccountMessage[] = [];
  const app = await startApp(adapter, {
    ...parts,
    settings: { AUTH_COOKIES: 'all', ...settings },
    options: {
      routes: { register: true, account: true },
      ...options,
      accounts: { deliver: (message) => void messages.push(message), ...options?.accounts },
      features: [pages({ appName: 'Shop', ...own }), ...(options?.features ?? [])],
    },
  });
  return {
    ...app,
    /** Takes the oldest message of this purpose. */
    async message(purpose: string) {
      const found = await until(() => messages.find((one) => one.purpose === purpose));
      return messages.splice(messages.indexOf(found), 1)[0];
    },
  };
}
