import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ModulesContainer } from '@nestjs/core';
import { type Method, Replacements } from '../../common/replace-method.js';
import { authenticateAsModule } from '../../guards/jwt.strategy.js';
import { isPassportJwt } from '../../guards/recipe/app-strategy.js';
import type { CheckedJwtServices } from '../../guards/recipe/checked-jwt-service.js';
import { checkStrategy, type StrategyParts } from '../../guards/recipe/other-strategies.js';
import type { Recipe } from '../../guards/recipe/recipe.js';
import type { Visits } from '../../guards/recipe/visit.js';
import { appStrategies, jwtServicesOf } from './app-strategies.js';
import type { Checkpoints } from './checkpoints.js';
import { classOf } from './effective-rule.js';
import type { Provider } from './handlers.js';
import { OwnGuards, type Verifying } from './own-guards.js';

/** What `recipe: true` puts on each place where the app verifies tokens. */
export interface DoorChecks extends StrategyParts {
  recipe: Recipe;
  services: CheckedJwtServices;
  checkpoints: Checkpoints;
  visits: Visits;
}

/**
 * The places where the app's own code verifies tokens. They are always found, for the start-up report,
 * and with `checks` they get the module's checks. Only this app's instances are changed.
 */
export class AppDoors {
  /** By the guard as `@UseGuards` or Nest's list of global guards has it. */
  readonly guards = new Map<object, Verifying>();
  readonly middleware = new Map<object, Verifying>();
  /** The app's own `'jwt'` strategy, if that is not the one for access tokens. */
  namesake: object | undefined;
  /** Those of `recipe.except` that the app has. */
  readonly spared = new Set<unknown>();
  private readonly replacements = new Replacements();

  constructor(
    private readonly modules: ModulesContainer,
    private readonly checks: DoorChecks | undefined,
  ) {}

  /** Safe to repeat, as more becomes known. */
  attach(guards: readonly object[]): void {
    const own = new OwnGuards(this.modules);
    for (const guard of new Set(guards)) {
      const instances = typeof guard === 'function' ? this.instancesOf(guard) : [guard];
      // A test may have put a stand-in in the instance's place.
      const instance = instances.find(isInstance) ?? guard;
      const found =
        this.guards.get(guard) ??
        own.ofGuard(instance) ??
        (instance === guard ? undefined : own.ofGuard(guard));
      if (!found || this.spares(classOf(guard))) continue;
      this.guards.set(guard, found);
      for (const target of instances)
        this.wrap(target, 'canActivate', (points, original) => points.forGuard(original, found));
    }
    if (this.checks) this.attachVerifiers(this.checks);
  }

  /** From a module's `configure`. Nest makes middleware meanwhile, and binds its methods just after. */
  async attachMiddleware(): Promise<void> {
    await nextTurn();
    const own = new OwnGuards(this.modules);
    for (const module of this.modules.values())
      for (const provider of module.middlewares.values()) {
        const target = targetOf(provider);
        const found = own.of(isInstance(target) ? target : (provider.metatype as object), '.use');
        if (!found || this.spares(provider.metatype)) continue;
        this.middleware.set(provider.metatype as object, found);
        this.wrap(target, 'use', (points, original) => points.forMiddleware(original, found));
      }
  }

  close(): void {
    this.replacements.restore();
    this.checks?.visits.close();
  }

  private attachVerifiers(checks: DoorChecks): void {
    const { modules, replacements } = this;
    const adopted = checks.recipe.adopt();
    for (const service of jwtServicesOf(modules)) checks.services.attach(service, replacements);
    for (const [name, strategy] of appStrategies(modules)) {
      const isAdopted = strategy === adopted.strategy;
      if (name === 'jwt') this.namesake = isAdopted ? undefined : strategy;
      else if (isAdopted)
        replacements.replace(strategy, 'authenticate', () => authenticateAsModule);
      if (!isAdopted && !this.spares(name) && isPassportJwt(strategy))
        checkStrategy(strategy, checks, replacements);
    }
  }

  private spares(door: unknown): boolean {
    if (this.checks?.recipe.choice.except?.some((one) => one === door)) this.spared.add(door);
    return this.spared.has(door);
  }

  private wrap(
    target: object,
    method: string,
    make: (checkpoints: Checkpoints, original: Method) => Method,
  ): void {
    const { checks } = this;
    if (checks)
      this.replacements.replace(target, method, (original) => make(checks.checkpoints, original));
  }

  private instancesOf(guard: object): object[] {
    const providers = [...this.modules.values()].flatMap(({ injectables }) =>
      [...injectables.values()].filter(
        ({ token, metatype }) => token === guard || metatype === guard,
      ),
    );
    return providers.length > 0
      ? providers.map(targetOf)
      : [(guard as { prototype: object }).prototype];
  }
}

/** Nest makes one that is not a singleton for each request, so there its class is changed. */
function targetOf(provider: Provider): object {
  const isSingleton = provider.isDependencyTreeStatic() && !provider.isTransient;
  const { prototype } = (provider.metatype ?? {}) as { prototype?: object };
  return (isSingleton ? provider.instance : undefined) ?? prototype ?? {};
}

function isInstance(target: object): boolean {
  return !Object.hasOwn(target, 'constructor');
}
