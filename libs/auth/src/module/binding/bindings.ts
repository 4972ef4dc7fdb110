import { Logger } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { nameHandler } from '../../common/marks.js';
import type { LiveConnections } from '../../guards/live-connections.js';
import { declaredRule } from '../../guards/rules/rule.js';
import type { TransportErrors } from '../../transports/transport-errors.js';
import type { Defaults } from './effective-rule.js';
import { askForServer } from './gateways.js';
import type { HandlerAudit } from './handler-audit.js';
import {
  gatewaysOf,
  guardsOn,
  type Handler,
  metadata,
  type NestModule,
  scanHandlers,
} from './handlers.js';
import {
  BoundAuditInterceptor,
  EventStreamInterceptor,
  MessageErrorInterceptor,
} from './interceptors.js';
import { MemberStreamInterceptor } from './member-streams.js';
import { describeRule } from './openapi-rules.js';

export interface Bindable {
  handlerAudit: HandlerAudit;
  live: LiveConnections;
  errors: TransportErrors;
}

/** What `@UseGuards` or `@UseInterceptors` would do, with an instance that belongs to this app. */
export function bind(
  kind: 'guard' | 'interceptor',
  enhancer: object,
  target: object,
  module: NestModule,
): void {
  const type = enhancer.constructor;
  const key = `__${kind}s__`;
  const bound = metadata<unknown[]>(key, target) ?? [];
  if (!bound.includes(type)) Reflect.defineMetadata(key, [type, ...bound], target);
  if (!module.injectables.has(type))
    module.addInjectable({ provide: type, useValue: enhancer }, kind);
}

function mayStream({ method, callback }: Handler): boolean {
  return (
    method === 'message' || method === 'Subscription' || Boolean(metadata('__sse__', callback))
  );
}

/**
 * Binds interceptors to just the handlers that need them. It has to run while providers are being
 * made: a hybrid app's microservice reads its handlers before any lifecycle hook.
 */
export async function bindHandlers(
  defaults: Defaults,
  { handlerAudit, live, errors }: Bindable,
): Promise<void> {
  const handlers = scanHandlers(defaults.modules);
  for (const handler of handlers) {
    const { module, callback, transport } = handler;
    if (handlerAudit.mayCover(handler))
      bind('interceptor', new BoundAuditInterceptor(handlerAudit), callback, module);
    if (metadata('__sse__', callback))
      bind('interceptor', new EventStreamInterceptor(live), callback, module);
    if (mayStream(handler) && declaredRule(handler.owner, callback).members)
      bind('interceptor', new MemberStreamInterceptor(live), callback, module);
    if (transport === 'http') describeRule(handler, defaults);
    if (transport === 'ws' || transport === 'rpc')
      bind('interceptor', new MessageErrorInterceptor(errors), callback, module);
  }
  gatewaysOf(defaults.modules).forEach(askForServer);
  const uses = (name: string): boolean => handlers.some(({ transport }) => transport === name);
  await errors.load({ ws: uses('ws'), rpc: uses('rpc') });
}

/**
 * Nest calls the method that the instance has, and reads that one's enhancers. One that a
 * constructor bound or wrapped has none, so it gets those that were declared.
 */
export function followReplacedMethods(modules: ModulesContainer): void {
  for (const { provider, owner, name, callback, transport } of scanHandlers(modules)) {
    const replacement = (provider.instance as Record<string, unknown> | undefined)?.[name];
    if (typeof replacement !== 'function' || replacement === callback) continue;
    nameHandler(replacement, name);
    // Other transports have read their handlers by now.
    if (transport !== 'http') {
      if (transport === 'rpc' && guardsOn(callback).length > guardsOn(replacement).length)
        new Logger('AuthModule').warn(
          `${owner.name}.${name} is bound or replaced on its instance, so Nest runs none of its @UseGuards. A token is still asked for, but whatever else those guards check is not. Leave the method as it is.`,
        );
      continue;
    }
    for (const key of ['__guards__', '__interceptors__'])
      if (!metadata(key, replacement) && metadata(key, callback))
        Reflect.defineMetadata(key, metadata(key, callback), replacement);
  }
}
