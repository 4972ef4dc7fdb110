import { type FactoryProvider, Global, Module, type NestModule } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { ApplicationConfig, HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import { AccountService } from '../accounts/account.service.js';
import { CaptchaCheck } from '../accounts/captcha-check.js';
import { RecoveryCodes } from '../accounts/login/recovery-codes.js';
import { StepUp } from '../accounts/step-up.js';
import { AuditService } from '../common/audit/audit.service.js';
import { SettingsError } from '../common/config/settings-reader.js';
import { SessionWriter } from '../features/kit/routes.js';
import { JwtStrategy } from '../guards/jwt.strategy.js';
import { LiveConnections } from '../guards/live-connections.js';
import { Authorizer } from '../guards/rules/authorizer.js';
import { RuleEnforcer } from '../guards/rules/rule-enforcer.js';
import { AuthHealthIndicator } from '../monitoring/auth.health.js';
import { TokenService } from '../sessions/token.service.js';
import { KeyRing } from '../tokens/keys/key-ring.js';
import { HttpSessionService } from '../transports/http/http-session.service.js';
import { RequestAuthenticator } from '../transports/request-authenticator.js';
import { TransportErrors } from '../transports/transport-errors.js';
import { AuthLifecycle } from './auth-lifecycle.js';
import type { AuthOptions } from './auth.options.js';
import { checkDependencies } from './binding/dependency-checks.js';
import { HandlerAudit } from './binding/handler-audit.js';
import { checkNestVersion } from './binding/nest-version.js';
import { Protection } from './binding/protection.js';
import { RouteInventory } from './binding/route-inventory.js';
import type { Configuration } from './configuration.js';
import { OpenFeatures } from './features/open-features.js';
import { configureFromNest } from './nest-configuration.js';

// On import, since an older Nest stumbles over the providers below before it runs any of them.
checkNestVersion();

/** What `forRoot` provides. Bare `AuthModule` provides none. */
export const ROOT = Symbol('nest-gatehouse root options');
export interface Root {
  options: AuthOptions;
  moduleRef: ModuleRef;
}

export const CONFIGURATION = Symbol('nest-gatehouse configuration');
const LOCAL_CONFIG = Symbol('nest-gatehouse ConfigService');

/** Reaches the app's `ConfigService` when `ConfigModule` is not global. */
@Module({
  imports: [ConfigModule],
  providers: [{ provide: LOCAL_CONFIG, useExisting: ConfigService }],
  exports: [LOCAL_CONFIG],
})
class AuthConfigModule {}

export const CONFIGURATION_INPUTS = [
  // First, so that its check of the app's dependencies comes before Nest stumbles over them.
  Protection,
  ModulesContainer,
  ApplicationConfig,
  LOCAL_CONFIG,
  { token: ConfigService, optional: true },
  { token: ROOT, optional: true },
];

const services: [FactoryProvider['provide'], (lifecycle: AuthLifecycle) => unknown][] = [
  [TokenService, ({ core }) => core.tokens],
  [AccountService, ({ core }) => core.accounts],
  [AuditService, ({ core }) => core.audit],
  [AuthHealthIndicator, ({ core }) => core.health],
  [Authorizer, (lifecycle) => lifecycle.authorizer],
  [HttpSessionService, (lifecycle) => lifecycle.httpSessions],
  [RequestAuthenticator, (lifecycle) => lifecycle.requests],
  [RouteInventory, (lifecycle) => lifecycle.inventory],
  [JwtStrategy, (lifecycle) => lifecycle.strategy],
  // For the guards, interceptors and controllers, which Nest makes in other modules.
  [RuleEnforcer, (lifecycle) => lifecycle.enforcer],
  [HandlerAudit, (lifecycle) => lifecycle.handlerAudit],
  [LiveConnections, (lifecycle) => lifecycle.live],
  [TransportErrors, (lifecycle) => lifecycle.errors],
  [CaptchaCheck, ({ core }) => core.captcha],
  [StepUp, ({ core }) => core.stepUp],
  [RecoveryCodes, ({ core }) => core.recovery],
  [OpenFeatures, ({ core }) => core.openFeatures],
  [KeyRing, ({ core }) => core.configuration.ring],
];

/** Static, so that an app has one of it however often `AuthModule` is imported. */
@Global()
@Module({
  imports: [AuthConfigModule],
  providers: [
    {
      provide: Protection,
      inject: [ModulesContainer, ApplicationConfig],
      useFactory: (modules: ModulesContainer, config: ApplicationConfig): Protection => {
        checkDependencies(modules, AuthLifecycle);
        return new Protection(modules, config);
      },
    },
    {
      provide: CONFIGURATION,
      inject: CONFIGURATION_INPUTS,
      useFactory: (
        _: Protection,
        modules: ModulesContainer,
        nest: ApplicationConfig,
        local: ConfigService,
        global?: ConfigService,
        root?: Root,
      ): Configuration => configureFromNest(global ?? local, root?.options ?? {}, modules, nest),
    },
    {
      provide: AuthLifecycle,
      inject: [
        CONFIGURATION,
        ModulesContainer,
        ModuleRef,
        ApplicationConfig,
        HttpAdapterHost,
        Protection,
        { token: ROOT, optional: true },
      ],
      useFactory: (
        configuration: Configuration,
        modules: ModulesContainer,
        moduleRef: ModuleRef,
        config: ApplicationConfig,
        adapterHost: HttpAdapterHost,
        protection: Protection,
        root?: Root,
      ): Promise<AuthLifecycle> => {
        const roots = [...modules.values()].filter((module) => module.providers.has(ROOT)).length;
        // Nest gives undefined for an optional dependency that threw. Defaults must not stand in for it.
        if (roots > 0 && !root)
          throw new SettingsError(['The factory given to AuthModule.forRootAsync failed.']);
        if (roots > 1) {
          throw new SettingsError([
            'AuthModule.forRoot is called more than once. Call it in the root module; elsewhere import plain AuthModule, or nothing.',
          ]);
        }
        return AuthLifecycle.start(configuration, {
          modules,
          moduleRef: root?.moduleRef ?? moduleRef,
          config,
          adapterHost,
          protection,
        });
      },
    },
    ...services.map(([provide, useFactory]) => ({ provide, inject: [AuthLifecycle], useFactory })),
    {
      provide: SessionWriter,
      useExisting: HttpSessionService satisfies { prototype: SessionWriter },
    },
  ],
  exports: [Protection, SessionWriter, ...services.map(([token]) => token)],
})
export class AuthCoreModule implements NestModule {
  constructor(private readonly protection: Protection) {}

  /** Adds no middleware. It is the one hook that Nest calls just before it builds the routes. */
  configure(): Promise<void> {
    return this.protection.beforeRoutes();
  }
}
