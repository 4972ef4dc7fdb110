import { type DynamicModule, Module } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { SettingsError } from '../common/config/settings-reader.js';
import { routeControllers } from '../transports/routes/routes.js';
import { AuthCoreModule, ROOT, type Root } from './auth-core.module.js';
import type { AuthAsyncOptions, AuthOptions } from './auth.options.js';
import { checkedFeatures } from './features/configure-features.js';
import { OpenFeatures } from './features/open-features.js';

const FACTORY_OPTIONS =
  /^(recipe|defaultDeny|guardsBefore|ignoreMetadata|validate|toUser|users|roles|issuers|claims|audit|accounts|secondFactor|throttle|extractor|loginPage|idToken|store|clock|waitUntil|meter)$/;

/** Global. Imported bare it takes the defaults, or whatever `forRoot` was given elsewhere in the app. */
@Module({ imports: [AuthCoreModule] })
export class AuthModule {
  static forRoot(options: AuthOptions = {}): DynamicModule {
    const { routes, features } = options;
    return AuthModule.forRootAsync({ useFactory: () => options, routes, features });
  }

  static forRootAsync({
    imports = [],
    inject = [],
    useFactory,
    routes,
    features: given,
    ...others
  }: AuthAsyncOptions): DynamicModule {
    const misplaced = Object.keys(others).find((name) => FACTORY_OPTIONS.test(name));
    if (misplaced !== undefined)
      throw new SettingsError([
        `"${misplaced}" stands beside useFactory in AuthModule.forRootAsync, where it would be ignored. Have the factory return it.`,
      ]);
    const features = checkedFeatures(given);
    return {
      module: AuthModule,
      global: true,
      imports,
      controllers: routeControllers(routes, features),
      providers: [
        {
          provide: ROOT,
          inject: [ModuleRef, ...inject],
          useFactory: async (moduleRef: ModuleRef, ...dependencies: unknown[]): Promise<Root> => {
            const options: AuthOptions = await useFactory(...dependencies);
            if (options.routes && !routes) throw notInFactory('routes');
            if (options.features === given && options.routes === routes)
              return { options, moduleRef };
            if (options.features !== undefined && options.features !== given)
              throw notInFactory('features');
            return { options: { ...options, features, routes }, moduleRef };
          },
        },
        ...features.map(({ service }) => ({
          provide: service,
          inject: [OpenFeatures],
          useFactory: (open: OpenFeatures): object => open.service(service),
        })),
      ],
      exports: [ROOT, ...features.map(({ service }) => service)],
    };
  }
}

function notInFactory(name: string): Error {
  return new Error(
    `Give "${name}" to AuthModule.forRootAsync beside useFactory, not inside what the factory returns.`,
  );
}
