import { marksOf, methodMarks, prototypesOf } from '../../common/marks.js';
import type { MemberRule } from './members.js';
import type { PolicyRule } from './policy.js';

/** Each mark under this key is the `Rule` of one decorator. */
export const RULE_MARK = 'nest-gatehouse:rules';

/** Set on `JwtAuthGuard`, so on its subclasses too. */
export const GUARD_METADATA = 'nest-gatehouse:guard';

/** Set on the handlers that take the token of a user who has yet to enrol a second factor. */
export const ENROLMENT = 'nest-gatehouse:enrolment';

export type Access = 'public' | 'optional' | 'required';

/** What the decorators on a class or a method say. Every entry of every list must hold. */
export interface Rule {
  access?: Access;
  /** Each inner list is one `@Roles`: any of its roles will do. */
  roles?: string[][];
  permissions?: string[];
  scopes?: string[];
  tenantParams?: string[];
  members?: MemberRule[];
  /** The paths of `@OAuthResource`. More than one stops start-up. */
  resources?: string[];
  policies?: PolicyRule[];
  /** Ages in milliseconds. */
  recentLogin?: number[];
  secondFactor?: number[];
  ownerOnly?: true[];
}

const OF_PRINCIPAL = [
  'roles',
  'permissions',
  'scopes',
  'tenantParams',
  'members',
  'resources',
  'recentLogin',
  'secondFactor',
  'ownerOnly',
] as const;
const LISTS = [...OF_PRINCIPAL, 'policies'] as const;
const STRICTEST_FIRST = ['required', 'optional', 'public'] as const;

export function needsPrincipal(rule: Rule): boolean {
  return OF_PRINCIPAL.some((list) => rule[list] !== undefined);
}

/** Whether it asks for more than a good token. */
export function hasRequirement(rule: Rule): boolean {
  return LISTS.some((list) => rule[list] !== undefined);
}

export function refusesAnyone(rule: Rule): boolean {
  return hasRequirement(rule) || rule.access === 'required';
}

/** Decorators in one place add up. They run from the bottom, and are listed from the top. */
function sum(marks: readonly Rule[]): Rule | undefined {
  if (marks.length === 0) return undefined;
  const access = STRICTEST_FIRST.find((level) => marks.some((mark) => mark.access === level));
  const lists = LISTS.map((name) => [
    name,
    marks.toReversed().flatMap((mark): unknown[] => mark[name] ?? []),
  ]).filter(([, list]) => list?.length);
  return { ...(access && { access }), ...(Object.fromEntries(lists) as Rule) };
}

/**
 * The inner rule replaces the outer one kind by kind, and one that sets the access replaces it
 * whole. Neither ever cancels a requirement that stands beside or inside it.
 */
function override(outer: Rule, marks: readonly Rule[]): Rule {
  const inner = sum(marks);
  if (!inner) return outer;
  const rule = inner.access ? { ...inner } : { ...outer, ...inner };
  // A rule about one organization says nothing of another.
  if (!inner.access && inner.members && outer.members) {
    const named = inner.members.map(({ param }) => param);
    rule.members = [
      ...outer.members.filter(({ param }) => !named.includes(param)),
      ...inner.members,
    ];
  }
  if (needsPrincipal(rule)) rule.access = 'required';
  // A policy may let anonymous callers in, but only where the handler's own rule invites them.
  else if (inner.policies)
    rule.access = inner.access === 'public' || rule.access === 'optional' ? 'optional' : 'required';
  // Without its resource, a handler would accept logins in place of the resource's tokens.
  if (outer.resources && rule.access !== 'public') rule.resources ??= outer.resources;
  return rule;
}

/**
 * Base classes first, then the class, then the methods that the handler overrides, then the handler.
 * An overridden method hands down its requirements, never its openness. `access` is unset if
 * nothing is decorated.
 */
export function declaredRule(owner: object | undefined, handler?: object): Rule {
  const { classes, inherited, own, unplaced } = marksOf<Rule>(RULE_MARK, owner, handler);
  const ofClass = classes.reduce<Rule>(override, {});
  if (!handler) return ofClass;
  if (unplaced) checkNoneIsMeant(owner);
  // A guard on the method outranks @Public() on the class.
  const guards = (Reflect.getMetadata('__guards__', handler) ?? []) as object[];
  const guarded =
    ofClass.access === 'public' &&
    guards.some((guard) => Reflect.hasMetadata(GUARD_METADATA, guard));
  const outer: Rule = guarded ? { access: 'required' } : ofClass;
  // What a later class opened is not closed again by one before it, nor left open.
  const reopened = inherited.findLastIndex((marks) => marks.some(({ access }) => access));
  const handedDown = inherited
    .slice(Math.max(reopened, 0))
    .map((marks) => marks.filter(hasRequirement));
  const isAuthenticated = inherited[reopened]?.some(({ access }) => access === 'required');
  const base = isAuthenticated ? { ...outer, access: 'required' as const } : outer;
  // What is handed down adds to the class's rule. Only the handler's own decorators replace any of it.
  const inheritedRule = handedDown.reduce<Rule>(override, {});
  const both = hasRequirement(inheritedRule) ? [inheritedRule, base] : [];
  return override(
    override(
      base,
      both.map((rule) => ({ ...rule, access: undefined })),
    ),
    own,
  );
}

/** The methods that a class declares itself or inherits, and that would refuse some caller. */
export function ruledMethods(owner: object | undefined): string[] {
  const names = prototypesOf(owner).flatMap((prototype) =>
    Object.getOwnPropertyNames(prototype).filter(
      (name) =>
        name !== 'constructor' && methodMarks<Rule>(RULE_MARK, prototype, name).some(refusesAnyone),
    ),
  );
  return [...new Set(names)];
}

function checkNoneIsMeant(owner: object | undefined): void {
  const [ruled] = ruledMethods(owner);
  if (ruled === undefined) return;
  throw new Error(
    `A handler of ${(owner as { name: string }).name} was replaced on its instance, so it cannot be told from ${ruled}, which has a rule. Wrap methods with a decorator instead.`,
  );
}
