// An app as a user would write it. scripts/check-package.mjs compiles and runs it outside the checkout.
import { strict as assert } from 'node:assert';
import { Controller, Get, type INestApplication, Module, UseGuards } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { AuthGuard } from '@nestjs/passport';
import {
  AuthModule,
  Authorize,
  CurrentUser,
  type Policy,
  type Principal,
  Roles,
  RolesGuard,
} from 'nest-gatehouse';

declare module 'nest-gatehouse' {
  interface AuthTypes {
    role: 'admin' | 'member';
  }
}

class ReportPolicy implements Policy<string, 'read'> {
  can(_user: Principal | undefined, action: 'read', report: string) {
    return report.startsWith(action);
  }
}
Authorize(ReportPolicy, 'read');
// @ts-expect-error A misspelt action does not compile.
Authorize(ReportPolicy, 'raed');
// @ts-expect-error Nor does a misspelt role.
Roles('amdin');

@Controller()
class Reports {
  @Get('reports')
  @UseGuards(AuthGuard('jwt'), RolesGuard)
  @Roles('member')
  list(@CurrentUser() user: Principal) {
    return { id: user.id };
  }
}

@Module({
  imports: [
    AuthModule.forRoot({
      routes: { register: true },
      accounts: { defaultRoles: ['member'] },
      audit: { sinks: [] },
    }),
    ConfigModule.forRoot(),
  ],
  controllers: [Reports],
})
export class AppModule {}

export async function walkThrough(app: INestApplication, email: string) {
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  // `init` turns cookies on, so the refresh token is in one.
  let cookie = '';
  async function post(path: string, body: object) {
    const response = await fetch(`${url}/auth/${path}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', cookie },
      body: JSON.stringify(body),
    });
    cookie = response.headers.get('set-cookie')?.split(';')[0] ?? cookie;
    return response;
  }
  const reports = async (token: string) =>
    (
      (await (
        await fetch(`${url}/reports`, { headers: { authorization: `Bearer ${token}` } })
      ).json()) as { errorCode?: string }
    ).errorCode ?? 'ok';
  try {
    const credentials = { email, password: 'a long walk by the river' };
    assert.equal((await post('register', credentials)).status, 201);
    const first = (await (await post('login', credentials)).json()) as object;
    const second = (await (await post('refresh', first)).json()) as { access_token: string };
    assert.equal(await reports(second.access_token), 'ok');
    assert.equal((await post('logout', second)).status, 204);
    assert.equal(await reports(second.access_token), 'token_revoked');
  } finally {
    await app.close();
  }
}
