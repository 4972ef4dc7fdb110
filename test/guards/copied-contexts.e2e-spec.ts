// Apps' own guards, interceptors and filters copy, wrap and freeze what Nest hands them.
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, UseGuards } from '@nestjs/common';
import { AuthError, JwtAuthGuard, requestInfo, Roles } from 'nest-gatehouse';
import { catchError } from 'rxjs';
import { RuleEnforcer } from '../../libs/auth/src/guards/rules/rule-enforcer.js';
import { ADAPTERS, answer, startApp } from '../support/app.js';
import { PASSWORD } from '../support/tools.js';

const COPIES = Object.entries<(original: any) => any>({
  clone: (it) => Object.create(Object.getPrototypeOf(it), Object.getOwnPropertyDescriptors(it)),
  heir: (it) => Object.create(it),
});

describe.each(ADAPTERS)('on %s', (adapter) => {
  test.each(COPIES)("a context's %s that names another handler meets its rule", async (_, copy) => {
    const guard = new JwtAuthGuard();
    const canActivate = (context) =>
      guard.canActivate(Object.assign(copy(context), { handler: Doors.prototype.vault }));
    @Controller()
    class Doors {
      @Get('vault') @Roles('admin') vault(this: void) {}
      @Get('side') @UseGuards({ canActivate }) side() {}
    }
    const { app, get, tokens } = await startApp(adapter, { controllers: [Doors] });
    guard.enforcer = app.get(RuleEnforcer);
    const enter = async (role: string) =>
      answer(get('/side', (await tokens.issue({ id: 'ann', roles: [role] })).accessToken));
    expect([await enter('member'), await enter('admin')]).toEqual(['403 forbidden', '200']);
  });

  test.each(COPIES)("an error's %s is recorded, and keeps its headers", async (_, copy) => {
    const { get, tokens, sink } = await startApp(adapter, {
      options: {
        routes: true,
        validate: () => {
          throw copy(new AuthError('rate_limited', { retryAfter: 3 }));
        },
      },
    });
    const { accessToken } = await tokens.issue({ id: 'ann' });
    await get('/auth/me', accessToken).expect(429).expect('Retry-After', '3');
    expect((await sink.events()).at(-1)).toMatchObject({ errorCode: 'rate_limited' });
  });

  test('a refusal is not cached, whatever an interceptor sets', async () => {
    const intercept = (context, next) =>
      next.handle().pipe(
        catchError((error) => {
          context.getArgByIndex(1).header('Cache-Control', 'public, max-age=60');
          throw error;
        }),
      );
    const { post } = await startApp(adapter, {
      options: { routes: true },
      before: (app) => app.useGlobalInterceptors({ intercept }),
    });
    await post('/auth/login', { email: 'ann@example.com', password: PASSWORD })
      .expect(401)
      .expect('Cache-Control', 'no-store');
  });
});

test('a frozen request has an id, and its copy has another', () => {
  const request = Object.freeze({ headers: {} });
  const ids = [request, request, { ...request }].map((one) => requestInfo(one).requestId);
  expect([ids[1] === ids[0], ids[2] === ids[0]]).toEqual([true, false]);
});
