import type { Server } from 'node:http';
import type { INestApplication } from '@nestjs/common';
import type { AccountMessage } from 'nest-gatehouse';
import { pages, type PagesOptions } from 'nest-gatehouse/pages';
import { type AppParts, startApp } from './app.js';
import { freePort } from './servers.mjs';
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

/** The same, with `AUTH_PUBLIC_URL` set to the address at which it listens. */
export async function startPagesAtPublicUrl(
  own?: Partial<PagesOptions>,
  { settings, before, ...parts }: AppParts = {},
  adapter?: string,
) {
  const port = await freePort();
  function listenOnPort(app: INestApplication) {
    const server: Server = app.getHttpServer();
    const listen = server.listen.bind(server);
    server.listen = (...args: any[]) =>
      listen(
        port,
        '127.0.0.1',
        args.find((arg) => typeof arg === 'function'),
      );
    return before?.(app);
  }
  return startPages(
    own,
    {
      ...parts,
      settings: { AUTH_PUBLIC_URL: `http://127.0.0.1:${port}`, ...settings },
      before: listenOnPort,
    },
    adapter,
  );
}
