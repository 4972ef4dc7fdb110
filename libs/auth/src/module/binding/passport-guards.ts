import type { ModulesContainer } from '@nestjs/core';
import { SettingsError } from '../../common/config/settings-reader.js';
import { prototypesOf } from '../../common/marks.js';
import { isRecord, toArray } from '../../common/values.js';
import { passports } from '../../guards/passport-registry.js';
import { providersOf } from './handlers.js';

const DEFAULT_STRATEGY = 'nest-gatehouse:default';
const PROBE = 'nest-gatehouse:probe';

interface Mixin {
  canActivate(context: unknown): Promise<unknown>;
}

/** The strategies of each `AuthGuard(…)`; null if it asks a passport that cannot be reached. */
const probed = new WeakMap<Mixin, readonly string[] | null>();

function chainOf(guard: object): object[] {
  return prototypesOf(typeof guard === 'function' ? guard : { prototype: guard });
}

/** By its shape, since it may come from another copy of @nestjs/passport. */
function mixinOf(guard: object): Mixin | undefined {
  const methods = ['canActivate', 'handleRequest', 'getAuthenticateOptions', 'logIn'];
  return chainOf(guard).findLast((prototype): prototype is Mixin =>
    methods.every((name) => Object.hasOwn(prototype, name)),
  );
}

export function isPassportGuard(guard: object): boolean {
  return mixinOf(guard) !== undefined;
}

/** Whether a subclass may let a caller in whom the stock guard would refuse. */
export function decidesForItself(guard: object): boolean {
  const mixin = mixinOf(guard);
  return chainOf(guard).some(
    (prototype) =>
      prototype !== mixin &&
      (Object.hasOwn(prototype, 'canActivate') || Object.hasOwn(prototype, 'handleRequest')),
  );
}

/**
 * `AuthGuard` keeps the names of its strategies in a closure. So each is run once, up to the point
 * at which it tells passport; no strategy and no code of the app's is called.
 */
export async function learnStrategies(guards: readonly object[]): Promise<void> {
  const mixins = new Set(guards.flatMap((guard) => mixinOf(guard) ?? []));
  const unknown = [...mixins].filter((mixin) => !probed.has(mixin));
  const restores = (unknown.length > 0 ? passports() : []).map((copy) => {
    const own = Object.getOwnPropertyDescriptor(copy, 'authenticate');
    const authenticate = copy.authenticate.bind(copy);
    copy.authenticate = (names, options, ...rest): unknown => {
      if (!isRecord(options) || !options[PROBE]) return authenticate(names, options, ...rest);
      probed.set(options[PROBE] as Mixin, toArray(names).map(String));
      throw new Error('probed');
    };
    return (): unknown =>
      own
        ? Object.defineProperty(copy, 'authenticate', own)
        : Reflect.deleteProperty(copy, 'authenticate');
  });
  const probes = unknown.map(probe);
  // Each guard awaits once before it asks.
  await Promise.resolve();
  for (const restore of restores) restore();
  await Promise.all(probes);
  if ([...mixins].some((mixin) => probed.get(mixin) === null))
    throw new SettingsError([
      "An AuthGuard of this app uses another copy of passport than nest-gatehouse does, so it cannot find the 'jwt' strategy. That comes of a linked package or of two versions: install nest-gatehouse from its tarball, or run npm dedupe.",
    ]);
}

async function probe(mixin: Mixin): Promise<void> {
  probed.set(mixin, null);
  // Another passport stops at its first write to this.
  const request = new Proxy({}, { set: () => raise(new Error('probed')) });
  const guard = {
    options: { defaultStrategy: DEFAULT_STRATEGY },
    getAuthenticateOptions: () => ({ [PROBE]: mixin }),
    getRequest: () => request,
    getResponse: () => request,
  };
  await mixin.canActivate.call(guard, {}).catch(() => undefined);
}

function raise(error: Error): never {
  throw error;
}

/** Empty for a guard that is not passport's. Call `learnStrategies` first. */
export function strategiesOf(guard: object, modules: ModulesContainer): readonly string[] {
  const mixin = mixinOf(guard);
  const names = (mixin && probed.get(mixin)) ?? [];
  if (names[0] !== DEFAULT_STRATEGY) return names;
  const defaults = providersOf(modules)
    .filter(({ name }) => name === 'AuthModuleOptions')
    .flatMap(({ instance }) => toArray(isRecord(instance) ? instance.defaultStrategy : undefined));
  return defaults.length > 0 ? [...new Set(defaults.map(String))] : ['jwt'];
}
