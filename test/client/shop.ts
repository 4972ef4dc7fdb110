import { Controller, Post, Req } from '@nestjs/common';
import { RecentLogin } from 'nest-gatehouse';
import { type AppParts, startApp } from '../support/app.js';
import { device } from '../support/client.js';
import { until } from '../support/tools.js';

export const [ANN, BOB] = ['ann@example.com', 'bob@example.com'];

@Controller()
class Billing {
  @Post('pay') @RecentLogin('5m') pay(@Req() { body }: any) {
    return { body };
  }
}

/** An API with sign-up and self-service, and one person's device. */
export async function openShop(mode = 'refresh', { options, settings, ...parts }: AppParts = {}) {
  const mail: any[] = [];
  const api = await startApp('express', {
    controllers: [Billing],
    settings: { AUTH_COOKIES: mode, ...settings },
    options: {
      routes: { register: true, account: true },
      ...options,
      accounts: { deliver: (message) => void mail.push(message), ...options?.accounts },
    },
    ...parts,
  });
  const mailed = async (purpose: string) =>
    (await until(() => mail.findLast((message) => message.purpose === purpose))).token;
  return { ...api, ...device(api.url, api.clock), mailed };
}
