import { types } from 'node:util';
import { RequestMethod, type Type } from '@nestjs/common';
import { MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { isRecord, toArray } from '../../common/values.js';

export type NestModule = ModulesContainer extends Map<string, infer Module> ? Module : never;
export type Transport = 'http' | 'graphql' | 'ws' | 'rpc';

export type Provider = NonNullable<ReturnType<NestModule['providers']['get']>>;

export interface Host {
  module: NestModule;
  provider: Provider;
  owner: Type;
}

export interface Handler extends Host {
  name: string;
  callback: object;
  transport: Transport;
  /** `GET` and the like; `Query`, `Mutation`, `Subscription` or `Field`; `message`. */
  method: string;
  paths: string[];
}

/** Nest's own metadata, by its keys, so that no optional package has to be loaded to look. */
export function metadata<T>(key: string, target: object): T | undefined {
  return Reflect.getMetadata(key, target) as T | undefined;
}

export function isGateway(type: unknown): type is Type {
  return typeof type === 'function' && metadata('websockets:is_gateway', type) === true;
}

/** What `@UseGuards` put on these classes and methods. */
export function guardsOn(...targets: object[]): object[] {
  return targets.flatMap((target) => metadata<object[]>('__guards__', target) ?? []);
}

export function providersOf(modules: ModulesContainer): Provider[] {
  return [...modules.values()].flatMap((module) => [...module.providers.values()]);
}

export function gatewaysOf(modules: ModulesContainer): Type[] {
  return providersOf(modules)
    .map(({ metatype }) => metatype)
    .filter(isGateway);
}

/** The objects in an instance's fields. No getter is run. */
export function heldBy(instance: unknown): object[] {
  if (!isRecord(instance) || types.isProxy(instance)) return [];
  return Object.values(Object.getOwnPropertyDescriptors(instance))
    .map(({ value }): unknown => value)
    .filter((value) => isRecord(value) && !types.isProxy(value)) as object[];
}

/** The app's controllers and providers. A factory's class is known only once it has run. */
export function classesOf(modules: ModulesContainer): Host[] {
  return [...modules.values()].flatMap((module) =>
    [...module.controllers.values(), ...module.providers.values()].flatMap((provider) => {
      const isClass = provider.metatype && !provider.inject;
      const owner = (
        isClass ? provider.metatype : (provider.instance as object | null | undefined)?.constructor
      ) as Type | undefined;
      const isOwner = typeof owner === 'function' && Boolean(owner.prototype) && !provider.isAlias;
      return isOwner ? [{ module, provider, owner }] : [];
    }),
  );
}

/** Every handler of the app. It needs no instance, so it can run while providers are being made. */
export function scanHandlers(modules: ModulesContainer): Handler[] {
  const scanner = new MetadataScanner();
  return classesOf(modules).flatMap((host) => {
    const prototype = host.owner.prototype as Record<string, object>;
    const modulePath =
      metadata<string>(`__module_path__${modules.applicationId}`, host.module.metatype) ?? '';
    return scanner.getAllMethodNames(prototype).flatMap((name) => {
      const callback = prototype[name] as object;
      return entrances(host.owner, name, callback, modulePath).map((entrance) => ({
        ...host,
        name,
        callback,
        ...entrance,
      }));
    });
  });
}

/** One method can be both a route and a message handler. */
function entrances(
  owner: Type,
  name: string,
  callback: object,
  modulePath: string,
): Pick<Handler, 'transport' | 'method' | 'paths'>[] {
  const found: ReturnType<typeof entrances> = [];
  const verb = metadata<RequestMethod>('method', callback);
  if (verb !== undefined && metadata('__controller__', owner)) {
    const [bases, tails] = [owner, callback].map((target) =>
      toArray(metadata<string | string[]>('path', target) ?? ''),
    ) as [string[], string[]];
    const paths = bases.flatMap((base) =>
      tails.map(
        (tail) => `/${[modulePath, base, tail].join('/').split('/').filter(Boolean).join('/')}`,
      ),
    );
    found.push({ transport: 'http', method: RequestMethod[verb], paths });
  }
  const patterns = metadata<unknown[]>('microservices:pattern', callback);
  if (patterns !== undefined)
    found.push({ transport: 'rpc', method: 'message', paths: toArray(patterns).map(patternText) });
  if (metadata('websockets:message_mapping', callback))
    found.push({
      transport: 'ws',
      method: 'message',
      paths: [patternText(metadata('message', callback))],
    });

  const isField =
    metadata('graphql:resolve_property', callback) ??
    metadata('graphql:resolve_reference', callback);
  const method = isField ? 'Field' : metadata<string>('graphql:resolver_type', callback);
  if (method !== undefined)
    found.push({
      transport: 'graphql',
      method,
      paths: [metadata<string>('graphql:resolver_name', callback) ?? name],
    });
  return found;
}

export function parametersIn(path: string): string[] {
  return [...path.matchAll(/:([\p{ID_Continue}$]+)/gu)].map(([, name]) => name as string);
}

function patternText(pattern: unknown): string {
  return typeof pattern === 'string' ? pattern : JSON.stringify(pattern);
}
