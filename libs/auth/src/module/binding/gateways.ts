import type { Type } from '@nestjs/common';
import { SettingsError } from '../../common/config/settings-reader.js';
import type { RuleEnforcer, CompiledRule } from '../../guards/rules/rule-enforcer.js';
import { declaredRule } from '../../guards/rules/rule.js';
import type { Handshakes } from '../../transports/handshakes.js';
import { accessByAll, type Defaults, isOurGuard } from './effective-rule.js';
import { guardsOn, isGateway, providersOf, scanHandlers } from './handlers.js';
import { decidesForItself, strategiesOf } from './passport-guards.js';

const SERVER_PROPERTY = '__gatehouseServer';

/** Has Nest hand each gateway its server, as `@WebSocketServer()` does. */
export function askForServer(gateway: Type): void {
  const prototype = gateway.prototype as object;
  Reflect.set(prototype, SERVER_PROPERTY, null);
  Reflect.defineMetadata('websockets:is_socket', true, prototype, SERVER_PROPERTY);
}

/** Applies each gateway's class rule to its handshakes. */
export function guardGateways(
  defaults: Defaults,
  enforcer: RuleEnforcer,
  handshakes: Handshakes,
  recipe: boolean,
): void {
  const { modules, access: fallback } = defaults;
  const rulesByServer = new Map<object, CompiledRule[]>();
  for (const { metatype, instance } of providersOf(modules)) {
    const server =
      isGateway(metatype) &&
      (instance as Record<string, object | null> | undefined)?.[SERVER_PROPERTY];
    if (!server) continue;
    const rule = declaredRule(metatype);
    if (rule.policies || rule.tenantParams || rule.members) {
      throw new SettingsError([
        `${metatype.name}: a handshake has no message for @Member, @Authorize or @SameTenant to judge, so any caller could listen. Put them on the gateway's methods.`,
      ]);
    }
    const { server: root = server } = server as { server?: object };
    const recovers = (root as { _opts?: { connectionStateRecovery?: unknown } })._opts
      ?.connectionStateRecovery;
    const ofHandlers = scanHandlers(modules).filter(({ owner }) => owner === metatype);
    if (recovers && ofHandlers.some(({ callback }) => declaredRule(metatype, callback).members)) {
      throw new SettingsError([
        `${metatype.name}: socket.io's connectionStateRecovery puts a client back in its rooms without asking @Member. Turn it off.`,
      ]);
    }
    // A recipe guard that decides for itself may take its token from a message, or do without one.
    const guards = guardsOn(metatype).filter(
      (guard) => !recipe || isOurGuard(guard) || !decidesForItself(guard),
    );
    // Another strategy of the guard's may let a client in that has no token.
    const [sole, shared] = [true, false].map((isSole) =>
      accessByAll(
        guards.filter((guard) => strategiesOf(guard, modules).length < 2 === isSole),
        defaults,
      ),
    );
    const guarded = sole ?? (shared && 'optional');
    const access = rule.access ?? (fallback === 'public' ? guarded : undefined) ?? fallback;
    // A socket.io server stands for its main namespace.
    const target = 'of' in server ? (server.of as (name: string) => object)('/') : server;
    // Gateways on one server share its broadcasts, so a client has to meet all their rules.
    rulesByServer.set(target, [
      ...(rulesByServer.get(target) ?? []),
      ...(access === 'public' ? [] : [enforcer.compile({ ...rule, access })]),
    ]);
  }
  for (const [server, rules] of rulesByServer) handshakes.guard(server, rules);
}
