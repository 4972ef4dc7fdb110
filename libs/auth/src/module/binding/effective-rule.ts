import type { ModulesContainer } from '@nestjs/core';
import { declaredMethod } from '../../common/marks.js';
import { type Access, declaredRule, GUARD_METADATA, type Rule } from '../../guards/rules/rule.js';
import { guardsOn, type Handler, metadata } from './handlers.js';
import { decidesForItself, strategiesOf } from './passport-guards.js';

/** What decides for a handler besides its own decorators and guards. */
export interface Defaults {
  readonly modules: ModulesContainer;
  readonly access: Access;
  /** The app's global guards, where they count: with `recipe: true`. */
  readonly globalGuards: readonly object[];
  /** The name by which guards ask passport for access tokens. */
  readonly strategy: string;
  /** The app's guards that verify tokens by themselves, with `recipe: true`. */
  readonly ownGuards: ReadonlyMap<object, { name: string }>;
}

/** `@UseGuards` takes a class or an instance. */
export function classOf(guard: object): object {
  return typeof guard === 'function' ? guard : guard.constructor;
}

export function isOurGuard(guard: object): boolean {
  return Reflect.hasMetadata(GUARD_METADATA, classOf(guard));
}

/** What a guard asks for when no decorator speaks; undefined if it takes no token of ours. */
function accessBy(guard: object, { modules, strategy }: Defaults): Access | undefined {
  if (isOurGuard(guard)) return 'required';
  const strategies = strategiesOf(guard, modules);
  if (!strategies.includes(strategy)) return undefined;
  return strategies.some((name) => /anonym/i.test(name)) ? 'optional' : 'required';
}

/** The strictest that any of them asks for. */
export function accessByAll(guards: readonly object[], defaults: Defaults): Access | undefined {
  const asked = guards.map((guard) => accessBy(guard, defaults));
  return (['required', 'optional'] as const).find((access) => asked.includes(access));
}

/** Also the app's guards that verify tokens by themselves. */
function accessByAny(guards: readonly object[], defaults: Defaults): Access | undefined {
  const names = guards.map((guard) => defaults.ownGuards.get(guard)?.name ?? '');
  return names.some((name) => /^(?!.*optional)./i.test(name))
    ? 'required'
    : accessByAll(guards, defaults);
}

/** The recipe's `@Public()`, under whichever key the app gave it. */
export function isMarkedOpen(...targets: object[]): boolean {
  return targets.some((target) =>
    (Reflect.getMetadataKeys(target) as string[]).some(
      (key) => /public|anonym|(skip|no).?(jwt|auth)/i.test(String(key)) && metadata(key, target),
    ),
  );
}

/** What a caller meets at a handler, once `@UseGuards` and `defaultDeny` are taken into account. */
export function effectiveRule(
  { owner, callback, transport }: Pick<Handler, 'owner' | 'callback'> & Partial<Handler>,
  defaults: Defaults,
): Rule & { access: Access } {
  const { access: fallback, globalGuards } = defaults;
  const rule = declaredRule(owner, callback);
  // Global guards miss a hybrid app's microservices and, before Nest 12, gateways.
  const reaching = transport === 'rpc' || transport === 'ws' ? [] : globalGuards;
  const all = [...reaching, ...guardsOn(owner, callback)];
  // The stock guard knows nothing of @Public(). A subclass of it may, as in the passport recipe.
  const stock = all.filter((guard) => !isOurGuard(guard) && !decidesForItself(guard));
  if (accessByAll(stock, defaults) === 'required') return { ...rule, access: 'required' };
  const heeding = isMarkedOpen(owner, callback) && fallback === 'public';
  const asking = heeding ? all.filter(isOurGuard) : all;
  const guarded = accessByAny(asking, defaults);
  return {
    ...rule,
    access: rule.access ?? (fallback === 'public' ? guarded : undefined) ?? fallback,
  };
}

/** The declared rule; and where Nest lost a handler's guards with its function, what those ask too. */
export function ruleToEnforce(
  owner: object | undefined,
  handler: object,
  defaults: Defaults,
): Rule {
  const callback = declaredMethod(owner, handler);
  if (guardsOn(callback).length <= guardsOn(handler).length) return declaredRule(owner, handler);
  const rule = effectiveRule(
    { owner: owner as Handler['owner'], callback },
    { ...defaults, globalGuards: [] },
  );
  // Whether the app's own guard would have heeded this package's @Public() cannot be known.
  const lost = guardsOn(callback).filter((guard) => !isOurGuard(guard));
  const isOpened = declaredRule(owner, callback).access !== undefined;
  return isOpened && accessByAny(lost, defaults) === 'required'
    ? { ...rule, access: 'required' }
    : rule;
}
