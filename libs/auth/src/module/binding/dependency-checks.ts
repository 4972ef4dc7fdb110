import { type InjectionToken, Scope } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { SettingsError } from '../../common/config/settings-reader.js';
import { isRecord } from '../../common/values.js';
import { metadata, type NestModule, type Provider } from './handlers.js';

function tokenOf(dependency: unknown): unknown {
  if (!isRecord(dependency)) return dependency;
  const { forwardRef, token } = dependency;
  return typeof forwardRef === 'function' ? (forwardRef as () => unknown)() : token;
}

export function dependenciesOf(provider: Provider): unknown[] {
  return declaredDependencies(provider).map(tokenOf);
}

function declaredDependencies({ inject, metatype }: Provider): unknown[] {
  if (inject) return inject;
  if (typeof metatype !== 'function') return [];
  const parameters = [...(metadata<unknown[]>('design:paramtypes', metatype) ?? [])];
  type Declared = { index: number; param: unknown; type: unknown }[];
  for (const { index, param } of metadata<Declared>('self:paramtypes', metatype) ?? [])
    parameters[index] = param;
  const properties = metadata<Declared>('self:properties_metadata', metatype) ?? [];
  return [...parameters, ...properties.map(({ type }) => type)];
}

/** As Nest looks: in the module, then in what its imports export or pass on. */
function resolve(module: NestModule, token: InjectionToken): Provider | undefined {
  if (module.providers.has(token)) return module.providers.get(token);
  const visible = new Set(module.imports);
  for (const imported of visible) {
    if (imported.exports.has(token) && imported.providers.has(token))
      return imported.providers.get(token);
    for (const next of imported.imports) if (imported.exports.has(next.metatype)) visible.add(next);
  }
  return undefined;
}

/**
 * Nest silently skips a provider that depends on something request-scoped, and on a circle it hangs
 * or names no cause. This finds both before it tries to make `start`.
 */
export function checkDependencies(modules: ModulesContainer, start: InjectionToken): void {
  const first = [...modules.values()].find((module) => module.providers.has(start));
  const origin = first?.providers.get(start);
  const walk = (
    provider: Provider,
    path: Provider[],
    seen: Set<Provider>,
    forCircle: boolean,
  ): void => {
    if (forCircle && provider === origin && path.length > 0) throw circle(path);
    if (provider.scope === Scope.REQUEST) throw scoped([...path, provider]);
    if (seen.has(provider) || !provider.host) return;
    seen.add(provider);
    for (const dependency of declaredDependencies(provider)) {
      // Nest does not wait for what comes through forwardRef, so that closes no circle.
      if (forCircle && isRecord(dependency) && dependency.forwardRef) continue;
      const next = resolve(provider.host, tokenOf(dependency) as InjectionToken);
      if (next) walk(next, [...path, provider], seen, forCircle);
    }
  };
  if (origin) for (const forCircle of [false, true]) walk(origin, [], new Set(), forCircle);
}

/** Without this module's own steps, which mean nothing to the reader. */
function chain(path: Provider[]): string {
  return path
    .slice(1)
    .map(({ token }) => (typeof token === 'function' ? token.name : String(token)))
    .filter((name) => !name.startsWith('Symbol(nest-gatehouse'))
    .join(' -> ');
}

function scoped(path: Provider[]): SettingsError {
  return new SettingsError([
    `AuthModule depends on something request-scoped (${chain(path)}), so Nest would never start it. Inject only singletons in forRootAsync. A hook that needs such a provider can inject ModuleRef and call moduleRef.resolve().`,
  ]);
}

function circle(path: Provider[]): SettingsError {
  return new SettingsError([
    `The factory given to AuthModule.forRootAsync needs a service of AuthModule itself (${chain(path)}), so neither can be made first. Give your directory as a class ("users: UsersService") without injecting it, or inject ModuleRef and call moduleRef.get() inside your hooks.`,
  ]);
}

/** A module that is loaded lazily comes after the routes were built, without its guard. */
export function isLoadedLazily(modules: ModulesContainer, token: InjectionToken): boolean {
  // The first is Nest's own, and the second the app's root.
  const reachable = new Set([...modules.values()].slice(1, 2));
  for (const module of reachable) for (const imported of module.imports) reachable.add(imported);
  return ![...reachable].some((module) => module.providers.has(token));
}
