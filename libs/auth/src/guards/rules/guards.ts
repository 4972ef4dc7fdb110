import {
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
  Optional,
  SetMetadata,
} from '@nestjs/common';
import type { MaybePromise } from '../../common/values.js';
import { RuleEnforcer } from './rule-enforcer.js';
import { GUARD_METADATA } from './rule.js';

/** Requires a token unless a decorator says otherwise, and applies the handler's rule, on any transport. */
@Injectable()
@SetMetadata(GUARD_METADATA, true)
export class JwtAuthGuard implements CanActivate {
  /**
   * A property, so that a subclass can have any constructor. Optional, so that a controller's unit
   * test compiles without the module.
   * @internal
   */
  @Optional() @Inject(RuleEnforcer) enforcer: RuleEnforcer | undefined;

  canActivate(context: ExecutionContext): MaybePromise<boolean> {
    if (this.enforcer) return this.enforcer.check(context, 'required');
    throw new Error(
      `${this.constructor.name} has no AuthModule to ask. Import it, and give @UseGuards the class rather than an instance.`,
    );
  }
}

/** Authenticates by itself if need be, so it works before, after or without `AuthGuard('jwt')`. */
@Injectable()
export class RolesGuard extends JwtAuthGuard {}
