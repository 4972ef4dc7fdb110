import {
  Logger,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { AccountService } from '../accounts/account.service.js';
import { requireHashLibraries } from '../accounts/passwords/hash-libraries.js';
import type { UserDirectory } from '../accounts/users/user-directory.js';
import { SettingsError } from '../common/config/settings-reader.js';
import { settingsWarnings } from '../common/config/settings.js';
import type { MaybePromise } from '../common/values.js';
import type { Providers } from '../features/kit/feature.js';
import { Authenticator, userSourceOf } from '../guards/authenticator.js';
import { answerWithErrors, JwtStrategy } from '../guards/jwt.strategy.js';
import { LiveConnections } from '../guards/live-connections.js';
import { AppPayloads } from '../guards/recipe/app-payloads.js';
import { recipeUsers } from '../guards/recipe/app-users.js';
import { RecipeAnswers } from '../guards/recipe/recipe-answers.js';
import { Authorizer } from '../guards/rules/authorizer.js';
import { Policies } from '../guards/rules/policies.js';
import type { RuleEnforcer } from '../guards/rules/rule-enforcer.js';
import { CallFinder } from '../transports/call-finder.js';
import { HttpCall, type HttpEnvironment } from '../transports/http/http-call.js';
import { HttpSessionService } from '../transports/http/http-session.service.js';
import type { HttpRequest } from '../transports/http/messages.js';
import { OwnCookie } from '../transports/http/own-cookie.js';
import { SessionCookies } from '../transports/http/session-cookies.js';
import { RequestAuthenticator } from '../transports/request-authenticator.js';
import { TransportErrors } from '../transports/transport-errors.js';
import { saveProfile } from './app-profile.js';
import { Background } from './background.js';
import { AppDoors } from './binding/app-doors.js';
import { isLateRival, rivalProblem } from './binding/app-strategies.js';
import { AuthErrorFilter } from './binding/auth-error.filter.js';
import { dependenciesOf } from './binding/dependency-checks.js';
import { HandlerAudit } from './binding/handler-audit.js';
import { classesOf, type Host } from './binding/handlers.js';
import type { ReadyApp, Protection } from './binding/protection.js';
import { RouteInventory } from './binding/route-inventory.js';
import { type NestApp, StartUp } from './binding/start-up.js';
import type { Configuration } from './configuration.js';
import { type CoreServices, openServices } from './core-services.js';
import { doorChecks } from './recipe-parts.js';

export interface NestParts extends NestApp {
  /** Of the module that `forRoot` made, so that it sees the `imports` of `forRootAsync`. */
  moduleRef: ModuleRef;
  protection: Protection;
}

/** Joins the core to one Nest application, and follows its life cycle. */
export class AuthLifecycle
  implements ReadyApp, OnModuleInit, OnApplicationBootstrap, OnApplicationShutdown
{
  readonly live: LiveConnections;
  readonly errors = new TransportErrors();
  readonly enforcer: RuleEnforcer;
  readonly handlerAudit: HandlerAudit;
  readonly authorizer: Authorizer;
  readonly httpSessions: HttpSessionService;
  readonly requests: RequestAuthenticator;
  readonly inventory: RouteInventory;
  readonly strategy: JwtStrategy;
  private readonly doors: AppDoors;
  private readonly startUp: StartUp;
  private readonly background: Background;

  private constructor(
    readonly core: CoreServices,
    nest: NestParts,
    private readonly users: (() => MaybePromise<UserDirectory>) | undefined,
  ) {
    const { options, roles, recipe } = core.configuration;
    const { verifier, refusals, audit } = core;
    const payloads = new AppPayloads(core.warnings, () =>
      Boolean(options.claims?.subject ?? recipe?.adopt().strategy),
    );
    const http = httpEnvironment(core, nest, payloads);
    this.live = new LiveConnections(verifier, audit, core.mirror);
    const calls = new CallFinder(http, this.live, this.errors);
    const policies = new Policies((type) => nest.moduleRef.get(type, { strict: false }));
    this.handlerAudit = new HandlerAudit(audit, calls, options.audit?.requests ?? 'writes');
    this.authorizer = new Authorizer(roles, policies, refusals);
    this.httpSessions = new HttpSessionService({ ...core, http });
    this.doors = new AppDoors(nest.modules, doorChecks(core, payloads, calls, nest));
    this.startUp = new StartUp(nest, {
      calls,
      roles,
      refusals,
      clock: core.clock,
      defaultDeny: (options.defaultDeny ?? !recipe) !== false,
      handlerAudit: this.handlerAudit,
      live: this.live,
      errors: this.errors,
      policies,
      memberRules: core.openFeatures.memberRules,
      resources: core.openFeatures.resources,
      recipe,
      doors: this.doors,
      coverage: {
        isRecipe: recipe !== undefined,
        subject: options.claims?.subject,
        hasFactors: core.factors.areInUse,
        hasKeys: verifier.kinds.length > 0,
        strict: core.strict,
      },
      guardsBefore: options.guardsBefore ?? [],
      ignoreMetadata: options.ignoreMetadata ?? [],
    });
    this.enforcer = this.startUp.enforcer;
    this.requests = new RequestAuthenticator(this.enforcer, http);
    this.inventory = new RouteInventory(this.startUp.defaults);
    this.strategy = strategyFor(core, http, nest, this.startUp, this.doors);
    this.background = new Background(core);
  }

  static async start(configuration: Configuration, nest: NestParts): Promise<AuthLifecycle> {
    const users = directoryOf(configuration, nest);
    const providers: Providers = { get: (token) => nest.moduleRef.get(token, { strict: false }) };
    const core = await openServices(configuration, users, providers);
    const lifecycle = new AuthLifecycle(core, nest, users);
    // Added directly, it comes before the app's own, which so win.
    nest.config.addGlobalFilter(new AuthErrorFilter(nest.adapterHost));
    await lifecycle.orShutDown(async () => {
      if (hasPasswords(configuration, nest)) await requireHashLibraries();
      await lifecycle.startUp.bind();
    });
    nest.protection.arm(lifecycle);
    return lifecycle;
  }

  beforeRoutes(): Promise<void> {
    return this.orShutDown(() => this.startUp.beforeRoutes());
  }

  onModuleInit(): Promise<void> {
    return this.orShutDown(async () => {
      await this.startUp.init();
      for (const warning of settingsWarnings(this.core.configuration.settings))
        new Logger('AuthModule').warn(warning);
      await this.users?.();
    });
  }

  /** After every `onModuleInit`, where apps add their listeners for `key.changed`. */
  onApplicationBootstrap(): Promise<void> {
    return this.orShutDown(async () => {
      await this.background.start();
      await this.leaveProfile();
    });
  }

  async onApplicationShutdown(): Promise<void> {
    this.strategy.close();
    this.doors.close();
    this.live.stop();
    await this.background.stop();
    await this.core.close();
  }

  /** For the command line. A service that only verifies is not the app that it should describe. */
  private async leaveProfile(): Promise<void> {
    const { options, settings, ring, recipe, records, monitor } = this.core;
    if (!recipe && !ring.signing) return;
    const profile = {
      ...this.startUp.coverage,
      isRecipe: recipe !== undefined,
      hasOwnUsers: options.users !== undefined,
    };
    await monitor.succeeds(() => saveProfile(records, profile, settings.store.migrate));
  }

  /** Nest calls no shutdown hook after a failed start, and open connections would keep the process alive. */
  private async orShutDown(step: () => MaybePromise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      // With bufferLogs, Nest holds every line back until the app listens, the app's report of this too.
      Logger.flush();
      await this.onApplicationShutdown();
      throw error;
    }
  }
}

function httpEnvironment(
  core: CoreServices,
  { adapterHost }: NestApp,
  payloads: AppPayloads,
): HttpEnvironment {
  const { options, settings, recipe, roles } = core.configuration;
  const { verifier, refusals, refresh, sessions } = core;
  const findUser = recipe
    ? recipeUsers(recipe, payloads)
    : options.toUser && userSourceOf(options.toUser);
  return {
    authenticator: new Authenticator(verifier, refusals, roles, options.validate, findUser),
    verifier,
    refresh,
    clock: core.configuration.clock,
    cookies: new SessionCookies(
      settings.cookies,
      { refreshLifetime: settings.sessions.idleLifetime, cacheSize: settings.tokens.cacheSize },
      new OwnCookie(verifier, sessions),
      () => adapterHost.httpAdapter?.getInstance<unknown>(),
    ),
    extractor: recipe?.extractor ?? options.extractor,
    loginPage: options.loginPage,
    isRecipe: recipe !== undefined,
  };
}

function strategyFor(
  { configuration }: CoreServices,
  http: HttpEnvironment,
  { modules, adapterHost }: NestApp,
  startUp: StartUp,
  doors: AppDoors,
): JwtStrategy {
  const { recipe, clock } = configuration;
  const answers = recipe && new RecipeAnswers(recipe, clock);
  return new JwtStrategy({
    authenticator: http.authenticator,
    isRecipe: http.isRecipe,
    newCall: (request) =>
      new HttpCall(http, request as HttpRequest, (request as { res?: object }).res),
    answer: answers ? answers.answer.bind(answers) : answerWithErrors,
    namesake: () => doors.namesake,
    isServedBy: (server) =>
      server === adapterHost.httpAdapter?.getHttpServer() ||
      server === adapterHost.httpAdapter?.getInstance(),
    onRival(rival): void {
      if (startUp.isDone && isLateRival(rival, modules))
        throw new SettingsError([rivalProblem(rival)]);
    },
  });
}

function hasPasswords({ options }: Configuration, { modules }: NestApp): boolean {
  const usesAccounts = ({ provider }: Host): boolean =>
    dependenciesOf(provider).includes(AccountService);
  return options.accounts !== undefined || classesOf(modules).some(usesAccounts);
}

/** A class that some module provides is taken from there; any other is made here. */
function directoryOf(
  { options: { users } }: Configuration,
  { modules, moduleRef }: NestParts,
): (() => MaybePromise<UserDirectory>) | undefined {
  if (typeof users !== 'function') return users && ((): UserDirectory => users);
  const isProvided = [...modules.values()].some((module) => module.providers.has(users));
  let made: Promise<UserDirectory> | undefined;
  return () =>
    isProvided ? moduleRef.get(users, { strict: false }) : (made ??= moduleRef.create(users));
}
