import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { Controller, Get, UseGuards } from '@nestjs/common';
import { JwtService } from '@nestjs/jwt';
import { Test } from '@nestjs/testing';
import { AuthModule, Roles, RolesGuard } from 'nest-gatehouse';
import { createTestAuth } from 'nest-gatehouse/testing';
import supertest from 'supertest';
import { ADAPTERS, answer, configModule, newAdapter } from '../support/app.js';
import { recipeApp } from '../support/recipe-app.js';
import { later, SECRET, sign, tempDir } from '../support/tools.js';

@Controller()
class Admin {
  @Get('admin') @Roles('admin') admin() {}
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  test.each([{}, { JWT_SECRET: '' }, { JWT_AUDIENCE: 'api' }])(
    'each kind of token is one line, whatever the settings (%j)',
    async (settings) => {
      const realStore = join(tempDir(), 'real.db');
      const auth = await createTestAuth(
        Test.createTestingModule({
          imports: [
            configModule({ AUTH_STORE_URL: `sqlite:${realStore}`, ...settings }),
            AuthModule,
          ],
          controllers: [Admin],
        }),
      );
      const app = auth.module.createNestApplication(newAdapter(adapter));
      later(() => app.close());
      await app.listen(0, '127.0.0.1');
      const get = (token: string) =>
        answer(supertest(app.getHttpServer()).get('/admin').auth(token, { type: 'bearer' }));
      const admin = { roles: ['admin'] };
      const good = await auth.token(admin);
      const answers = [];
      for (const token of [
        good,
        await auth.token(),
        await auth.expiredToken(admin),
        await auth.revokedToken(admin),
        await auth.wrongAudienceToken(admin),
        await sign(admin),
      ])
        answers.push(await get(token));
      expect(answers).toEqual([
        '200',
        '403 forbidden',
        '401 token_expired',
        '401 token_revoked',
        '401 token_invalid',
        '401 token_invalid',
      ]);
      expect(
        (await auth.audit.events('authentication.failed')).map(({ reason }) => reason).slice(-2),
      ).toEqual(['wrong_audience', 'bad_signature']);
      auth.clock.advance('16m');
      expect([await get(good), existsSync(realStore)]).toEqual(['401 token_expired', false]);
    },
  );
});

test('it refuses to run in production', async () => {
  await expect(
    createTestAuth(
      Test.createTestingModule({ imports: [configModule({ NODE_ENV: 'production' }), AuthModule] }),
      { NODE_ENV: 'development' },
    ),
  ).rejects.toThrow('does not run with NODE_ENV=production');
});

describe('habits from before the module', () => {
  test("a controller's unit test compiles with RolesGuard and no module", async () => {
    @Controller()
    @UseGuards(RolesGuard)
    class Guarded {
      @Get() @Roles('admin') list() {
        return ['note'];
      }
    }
    const module = await Test.createTestingModule({ controllers: [Guarded] }).compile();
    expect(module.get(Guarded).list()).toEqual(['note']);
    const app = await module.createNestApplication({ logger: false }).init();
    later(() => app.close());
    await supertest(app.getHttpServer()).get('/').expect(500);
  });

  test("overrideGuard, the app's JwtService and the helpers all work with recipe: true", async () => {
    const { RecipeModule, JwtAuthGuard } = recipeApp();
    const asRoot = (context: any) =>
      (context.switchToHttp().getRequest().user = { roles: ['admin'] });
    const auth = await createTestAuth(
      Test.createTestingModule({ imports: [RecipeModule, AuthModule.forRoot({ recipe: true })] })
        .overrideGuard(JwtAuthGuard)
        .useValue({ canActivate: asRoot }),
    );
    const early = await auth.token();
    const app = await auth.module.createNestApplication().init();
    later(() => app.close());
    const get = (path: string) => supertest(app.getHttpServer()).get(path);
    await get('/admin').expect(200);
    await get('/stock').expect(401);
    for (const token of [early, app.get(JwtService).sign({ sub: 1 })])
      await get('/stock').auth(token, { type: 'bearer' }).expect(200);
    await get('/stock')
      .auth(await auth.expiredToken(), { type: 'bearer' })
      .expect(401);
    await expect(auth.wrongAudienceToken()).rejects.toThrow('its strategy has no audience');
  });

  test("a recipe strategy's own audience is the one that a token can miss", async () => {
    const { RecipeModule } = recipeApp({ strategy: { audience: 'api' } });
    const auth = await createTestAuth(
      Test.createTestingModule({ imports: [RecipeModule, AuthModule.forRoot({ recipe: true })] }),
    );
    const token = await auth.wrongAudienceToken();
    const app = await auth.module.createNestApplication().init();
    later(() => app.close());
    await supertest(app.getHttpServer()).get('/stock').auth(token, { type: 'bearer' }).expect(401);
  });

  test("without it, the app's JwtService works once the helper is given its secret", async () => {
    const auth = await createTestAuth(
      Test.createTestingModule({ imports: [AuthModule], controllers: [Admin] }),
      { JWT_SECRET: SECRET },
    );
    const app = await auth.module.createNestApplication().init();
    later(() => app.close());
    const token = new JwtService({ secret: SECRET }).sign(
      { sub: 1, roles: ['admin'] },
      { expiresIn: 60 },
    );
    await supertest(app.getHttpServer()).get('/admin').auth(token, { type: 'bearer' }).expect(200);
  });
});
