import {
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
  type OnModuleInit,
  Optional,
} from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { unavailable } from '../../common/auth-error.js';
import { SettingsError } from '../../common/config/settings-reader.js';
import { nameHandler } from '../../common/marks.js';
import type { MaybePromise } from '../../common/values.js';
import type { RuleEnforcer } from '../../guards/rules/rule-enforcer.js';
import { bind } from './bindings.js';
import { scanHandlers } from './handlers.js';

/** What takes over once the settings, the options and the store are there. */
export interface ReadyApp {
  readonly enforcer: RuleEnforcer;
  beforeRoutes(): Promise<void>;
}

/**
 * Puts the guard in place. It depends on nothing of the app's, so Nest always makes it, whatever
 * becomes of the rest of the module. Until it is armed the guard refuses everything, and an app in
 * which it never is armed does not start.
 */
export class Protection implements OnModuleInit {
  private app: ReadyApp | undefined;

  constructor(modules: ModulesContainer, config: ApplicationConfig) {
    const guard = new DefaultGuard(this);
    // Added directly, it comes before the app's own, which so see the user.
    config.addGlobalGuard(guard);
    for (const { module, owner, name, callback, transport } of scanHandlers(modules)) {
      nameHandler(callback, name);
      // Global guards miss a hybrid app's microservices and, before Nest 12, gateways.
      if (transport === 'ws' || transport === 'rpc') bind('guard', guard, owner, module);
    }
  }

  arm(app: ReadyApp): void {
    this.app = app;
  }

  check(context: ExecutionContext): MaybePromise<true> {
    if (this.app) return this.app.enforcer.check(context);
    throw unavailable('not_started', 'AuthModule has not started');
  }

  async beforeRoutes(): Promise<void> {
    await this.armed().beforeRoutes();
  }

  onModuleInit(): void {
    this.armed();
  }

  private armed(): ReadyApp {
    if (this.app) return this.app;
    throw new SettingsError([
      'Nest never made AuthModule, most likely because something that its factory injects is request-scoped or has a request-scoped guard, pipe or interceptor. Inject only singletons there.',
    ]);
  }
}

/**
 * The module's own guard. It is also bound by metadata to classes, which an app without this module
 * may share; there it has nothing to ask.
 */
@Injectable()
export class DefaultGuard implements CanActivate {
  constructor(
    @Optional() @Inject(Protection) private readonly protection: Protection | undefined,
  ) {}

  canActivate(context: ExecutionContext): MaybePromise<boolean> {
    return this.protection === undefined || this.protection.check(context);
  }
}
