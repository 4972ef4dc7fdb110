import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { markedClasses, marksOf, prototypesOf } from '../../common/marks.js';
import { quote } from '../../common/values.js';
import type { Policies } from '../../guards/rules/policies.js';
import type { EnforcerParts } from '../../guards/rules/rule-enforcer.js';
import {
  declaredRule,
  hasRequirement,
  refusesAnyone,
  type Rule,
  RULE_MARK,
  ruledMethods,
} from '../../guards/rules/rule.js';
import { accessByAll, type Defaults, effectiveRule } from './effective-rule.js';
import { type MetadataKey, unreadRuleKey } from './foreign-rules.js';
import { classesOf, guardsOn, type Handler, metadata, scanHandlers } from './handlers.js';
import { memberProblems } from './member-checks.js';
import { resourceProblem } from './resource-checks.js';

/** Whether every GraphQL endpoint of the app runs guards on field resolvers. */
export function fieldGuardsRun(modules: ModulesContainer): boolean {
  return [...modules.values()]
    .map(
      (module) =>
        module.providers.get('GqlModuleOptions')?.instance as
          { fieldResolverEnhancers?: string[] } | undefined,
    )
    .every(
      (options) =>
        options === undefined || (options.fieldResolverEnhancers?.includes('guards') ?? false),
    );
}

/** Rules that would be ignored, or that could never let anyone in. */
export function ruleProblems(
  defaults: Defaults,
  {
    policies,
    memberRules,
    resources,
  }: Pick<EnforcerParts, 'policies' | 'memberRules' | 'resources'>,
  globalGuards: readonly object[],
  { recipe, ignoreMetadata }: { recipe: boolean; ignoreMetadata: readonly MetadataKey[] },
): string[] {
  const { modules } = defaults;
  const fieldGuards = fieldGuardsRun(modules);
  const handlers = scanHandlers(modules);
  const ofHandlers = handlers.flatMap((handler) => {
    const unread = unreadRuleKey(handler, globalGuards, ignoreMetadata);
    return [
      !fieldGuards &&
        needsFieldGuards(handler, defaults, recipe) &&
        "Nest would skip the rule of this field resolver. Add fieldResolverEnhancers: ['guards'] to GraphQLModule.",
      unread !== undefined &&
        `RolesGuard cannot read this app's own decorator (its metadata key is ${quote(unread)}), and would let every user in. Import Roles from nest-gatehouse or, if that is no rule, list the key or its decorator in the option ignoreMetadata.`,
      [handler.owner, handler.callback].some((target) => metadata('nest-gatehouse:rule', target)) &&
        'its decorators come from an older copy of nest-gatehouse. Install one version only.',
      ...policyProblems(handler, policies),
      ...memberProblems(handler, memberRules),
      resourceProblem(handler, resources),
    ].flatMap((problem) => (problem ? [`${handler.owner.name}.${handler.name}: ${problem}`] : []));
  });
  const strays = classesOf(modules).flatMap(({ owner }) => strayRules(owner, handlers));
  const hasGraphql = handlers.some(({ transport }) => transport === 'graphql');
  return [...new Set([...ofHandlers, ...strays, ...(hasGraphql ? ruledGraphqlTypes() : [])])];
}

function needsFieldGuards(handler: Handler, defaults: Defaults, recipe: boolean): boolean {
  if (handler.method !== 'Field') return false;
  // A global guard of the recipe never ran here, and is not a rule about this field.
  const rule = effectiveRule(handler, { ...defaults, globalGuards: [] });
  // A federation reference is reached through _entities, with no guarded query above it.
  if (metadata('graphql:resolve_reference', handler.callback))
    return recipe ? hasRequirement(rule) || defaults.access !== 'public' : rule.access !== 'public';
  const { own } = marksOf<Rule>(RULE_MARK, handler.owner, handler.callback);
  return (
    hasRequirement(rule) ||
    own.some(refusesAnyone) ||
    accessByAll(guardsOn(handler.callback), defaults) !== undefined
  );
}

function ruledGraphqlTypes(): string[] {
  return markedClasses(RULE_MARK)
    .filter((type) => metadata('graphql:class_type', type) && refusesAnyone(declaredRule(type)))
    .map(
      ({ name }) =>
        `${name} is a GraphQL type, where Nest runs no guard. Move its rule to the resolvers that give it.`,
    );
}

/** By a mark of the library that serves it. */
function isMcpHandler(method: unknown): boolean {
  const keys = typeof method === 'function' ? (Reflect.getMetadataKeys(method) as unknown[]) : [];
  return keys.some((key) => /(^|[^a-z])mcp([^a-z]|$)/i.test(String(key)));
}

/** Nest calls these itself, without guards. */
const HOOKS = /^(handle(Connection|Disconnect)|afterInit|(on|before)(Module|Application)[A-Z]\w+)$/;

/** Nest runs guards on handlers only, so a rule on a service, a job or a helper method does nothing. */
function strayRules(owner: Type, all: readonly Handler[]): string[] {
  const prototype = owner.prototype as Record<string, { name: string } | undefined>;
  const handled = all.filter((handler) => handler.owner === owner).map(({ name }) => name);
  const isEntrance = ['__controller__', 'websockets:is_gateway', 'graphql:resolver_type'].some(
    (key) => Reflect.hasMetadata(key, owner),
  );
  // Parameter decorators show that some library calls it through Nest, with guards.
  const takesArguments = (name: string): boolean =>
    Reflect.hasMetadata('__routeArguments__', owner, name) ||
    prototypesOf(owner).some((level) =>
      isMcpHandler(Object.getOwnPropertyDescriptor(level, name)?.value),
    );
  // A wrapper above @Get() takes the route with it, and an override need not repeat it.
  const lostItsRoute = (name: string): boolean =>
    isEntrance &&
    (prototype[name]?.name !== name ||
      prototypesOf(owner).filter((level) => Object.hasOwn(level, name)).length > 1);
  const places = ruledMethods(owner)
    .filter(
      (name) =>
        !handled.includes(name) &&
        (HOOKS.test(name) || (!takesArguments(name) && !lostItsRoute(name))),
    )
    .map((name) => `${owner.name}.${name}`);
  const runsGuards =
    isEntrance ||
    handled.length > 0 ||
    prototypesOf(owner).some((level) => Object.getOwnPropertyNames(level).some(takesArguments));
  if (!runsGuards && hasRequirement(declaredRule(owner))) places.push(owner.name);
  return places.map(
    (place) =>
      `${place} has a rule but is not a route, resolver or message handler, so Nest would never apply it. Move the rule to the handler, or ask Authorizer.`,
  );
}

function policyProblems({ owner, callback }: Handler, policies: Policies): (string | false)[] {
  return (declaredRule(owner, callback).policies ?? []).map(({ policy }) => {
    try {
      return (
        !policies.instance(policy).load && `@Authorize needs a load() method on ${policy.name}.`
      );
    } catch (error) {
      return (error as Error).message;
    }
  });
}
