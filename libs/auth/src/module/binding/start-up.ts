import { Logger, type Type } from '@nestjs/common';
import type { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { SettingsError } from '../../common/config/settings-reader.js';
import { toArray } from '../../common/values.js';
import type { Recipe } from '../../guards/recipe/recipe.js';
import { JwtAuthGuard } from '../../guards/rules/guards.js';
import {
  type AppRules,
  type EnforcerParts,
  RuleEnforcer,
} from '../../guards/rules/rule-enforcer.js';
import type { Access, Rule } from '../../guards/rules/rule.js';
import type { CallFinder } from '../../transports/call-finder.js';
import { Handshakes } from '../../transports/handshakes.js';
import { acceptEmptyBodies } from '../../transports/http/empty-bodies.js';
import type { AppDoors } from './app-doors.js';
import { appStrategy, rivalProblem } from './app-strategies.js';
import { type Bindable, bindHandlers, followReplacedMethods } from './bindings.js';
import { type Coverage, coverageOf, type CoverageOptions } from './coverage.js';
import { isLoadedLazily } from './dependency-checks.js';
import { type Defaults, effectiveRule, isOurGuard, ruleToEnforce } from './effective-rule.js';
import type { MetadataKey } from './foreign-rules.js';
import { guardGateways } from './gateways.js';
import { exemptFromCaches, globalGuardsOf, putFirst } from './global-enhancers.js';
import { gatewaysOf, guardsOn, scanHandlers } from './handlers.js';
import { learnStrategies } from './passport-guards.js';
import { Protection } from './protection.js';
import { checkRecipe } from './recipe-checks.js';
import { resourceWarnings, unmarkedRoutes } from './resource-checks.js';
import { routeClashes } from './route-clashes.js';
import { ruleProblems } from './rule-checks.js';

export interface NestApp {
  modules: ModulesContainer;
  config: ApplicationConfig;
  adapterHost: HttpAdapterHost;
}

interface Parts extends Bindable, EnforcerParts {
  calls: CallFinder;
  defaultDeny: boolean;
  recipe: Recipe | undefined;
  doors: AppDoors;
  coverage: CoverageOptions;
  guardsBefore: readonly Type[];
  ignoreMetadata: readonly MetadataKey[];
}

/** What the module does to an app, and checks in it, at each stage of Nest's start. */
export class StartUp implements AppRules {
  readonly enforcer: RuleEnforcer;
  defaultAccess: Access;
  leavesUser = false;
  readonly defaults: Defaults;
  /** Known once the modules are initialised. */
  coverage: Coverage = { notes: [], warnings: [] };
  private readonly logger = new Logger('AuthModule');
  private isChecked = false;

  constructor(
    private readonly nest: NestApp,
    private readonly parts: Parts,
  ) {
    const { recipe, doors } = parts;
    this.enforcer = new RuleEnforcer(parts, this);
    this.defaultAccess = parts.defaultDeny ? 'required' : 'public';
    const access = (): Access => this.defaultAccess;
    this.defaults = {
      modules: nest.modules,
      ownGuards: recipe ? doors.guards : new Map(),
      get strategy() {
        return recipe?.strategyName ?? 'jwt';
      },
      get access() {
        return access();
      },
      get globalGuards() {
        return recipe ? globalGuardsOf(nest.config) : [];
      },
    };
  }

  ruleFor(owner: object | undefined, handler: object): Rule {
    // A hybrid app's microservice listens before any lifecycle hook.
    if (!this.isChecked) this.check();
    return ruleToEnforce(owner, handler, this.defaults);
  }

  /** While Nest is still making providers. */
  async bind(): Promise<void> {
    const { modules } = this.nest;
    await learnStrategies(this.declaredGuards());
    if (isLoadedLazily(modules, Protection) && this.openRoutes().total > this.openRoutes().open)
      throw new SettingsError([
        'AuthModule was loaded lazily, after the routes were built without its guard. Import it in the root module.',
      ]);
    await bindHandlers(this.defaults, this.parts);
  }

  /** In an HTTP app, when all global enhancers are known and no route is built yet. */
  async beforeRoutes(): Promise<void> {
    const { modules, config, adapterHost } = this.nest;
    await this.parts.doors.attachMiddleware();
    this.check();
    acceptEmptyBodies(adapterHost.httpAdapter.getInstance());
    for (const warning of routeClashes(scanHandlers(modules), config.getVersioning()))
      this.logger.warn(warning);
  }

  async init(): Promise<void> {
    const { modules, config } = this.nest;
    const { calls, recipe, doors, coverage } = this.parts;
    const guards = [...this.declaredGuards(), ...globalGuardsOf(config)];
    await learnStrategies(guards);
    this.check();
    if (recipe) checkRecipe(recipe, modules, doors, guards, coverage.hasKeys);
    const handshakes = new Handshakes(this.enforcer, calls);
    guardGateways(this.defaults, this.enforcer, handshakes, recipe !== undefined);
    this.coverage = coverageOf(modules, doors, coverage);
    for (const line of this.coverage.notes) this.logger.log(line);
    for (const line of this.coverage.warnings) this.logger.warn(line);
    if (this.parts.resources.length > 0) this.checkResources();
    if (!recipe) return;
    const { open, total } = this.openRoutes();
    this.logger.log(
      `${open} of ${total} routes are open: no rule and no JWT guard asks for a token there. RouteInventory lists them.`,
    );
  }

  /** From now on a strategy that registers as `'jwt'` would go unnoticed. */
  get isDone(): boolean {
    return this.isChecked;
  }

  private check(): void {
    const { modules, config } = this.nest;
    const { recipe, guardsBefore, ignoreMetadata } = this.parts;
    const globalGuards = globalGuardsOf(config);
    // As a global guard it means the same as defaultDeny, also where global guards do not reach.
    if (globalGuards.some(isOurGuard)) this.defaultAccess = 'required';
    for (const guard of globalGuards)
      if (guard instanceof JwtAuthGuard) guard.enforcer ??= this.enforcer;
    followReplacedMethods(modules);
    exemptFromCaches(config);
    this.leavesUser = recipe !== undefined && !recipe.adopt().strategy;
    const problems = [
      ...toArray(recipe ? undefined : appStrategy(modules)).map(rivalProblem),
      ...putFirst(config, guardsBefore),
      ...ruleProblems(this.defaults, this.parts, globalGuards, {
        recipe: recipe !== undefined,
        ignoreMetadata,
      }),
    ];
    if (problems.length > 0) throw new SettingsError([...new Set(problems)]);
    this.parts.doors.attach([...this.declaredGuards(), ...globalGuards]);
    this.isChecked = true;
  }

  private checkResources(): void {
    const [handlers, { resources }] = [scanHandlers(this.nest.modules), this.parts];
    const problems = unmarkedRoutes(handlers, resources, this.nest.config.getGlobalPrefix());
    if (problems.length > 0) throw new SettingsError(problems);
    for (const line of resourceWarnings(handlers, resources)) this.logger.warn(line);
  }

  private declaredGuards(): object[] {
    const { modules } = this.nest;
    const places = scanHandlers(modules).flatMap(({ owner, callback }) => [owner, callback]);
    return [...gatewaysOf(modules), ...places].flatMap((place) => guardsOn(place));
  }

  private openRoutes(): { open: number; total: number } {
    const handlers = scanHandlers(this.nest.modules).filter(({ method }) => method !== 'Field');
    const open = handlers.filter(
      (handler) => effectiveRule(handler, this.defaults).access !== 'required',
    );
    return { open: open.length, total: handlers.length };
  }
}
