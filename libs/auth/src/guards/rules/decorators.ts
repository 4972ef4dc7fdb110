import {
  applyDecorators,
  createParamDecorator,
  type ExecutionContext,
  SetMetadata,
} from '@nestjs/common';
import { NEVER, SECOND } from '../../common/clock.js';
import { type Duration, parseDuration } from '../../common/config/duration.js';
import { Mark } from '../../common/marks.js';
import { type RoleInput, toRoleName } from '../../common/principal.js';
import { isRecord, toArray } from '../../common/values.js';
import { invocationOf } from '../execution-context.js';
import type { MemberRule } from './members.js';
import type { PolicyClass, PolicyOptions } from './policy.js';
import { ENROLMENT, refusesAnyone, type Rule, RULE_MARK } from './rule.js';

type RuleDecorator = ClassDecorator & MethodDecorator;

function declare(rule: Rule): RuleDecorator {
  return (target: object, name?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const isMethod = typeof target !== 'function' && typeof descriptor?.value === 'function';
    if (name !== undefined && !isMethod && refusesAnyone(rule))
      throw new TypeError(
        `${String(name)} is a property or a static method, where Nest runs no guard. Put its rule on a handler or on a class.`,
      );
    Mark(RULE_MARK, rule)(target, name as string, descriptor as PropertyDescriptor);
  };
}

/** An empty list, or an enum that a circular import left undefined, must not mean "anyone". */
export function requiredNames(what: string, names: readonly unknown[]): string[] {
  if (names.length > 0 && names.every((name) => typeof name === 'string' && name !== ''))
    return [...names] as string[];
  throw new TypeError(`${what} needs one or more names, each a non-empty string.`);
}

/** No token is needed, and one that is sent is ignored. */
export function Public(): RuleDecorator {
  return applyDecorators(
    declare({ access: 'public' }),
    // The key that the passport recipe's global guard reads, for apps that still have that guard.
    SetMetadata('isPublic', true),
  );
}

/** No token is needed, but one that is sent must be good. */
export function OptionalAuth(): RuleDecorator {
  return declare({ access: 'optional' });
}

/** Any good token will do, whatever `defaultDeny`, the class or an overridden method says. */
export function Authenticated(): RuleDecorator {
  return declare({ access: 'required' });
}

export function Roles(...anyOf: RoleInput[]): RuleDecorator {
  return declare({ roles: [requiredNames('@Roles', anyOf.map(toRoleName))] });
}

/** Held directly or through a role, exactly or by a wildcard such as `note:*`. */
export function Permissions(...allOf: string[]): RuleDecorator {
  return declare({ permissions: requiredNames('@Permissions', allOf) });
}

/** OAuth scopes, matched exactly. No role grants one. */
export function Scopes(...allOf: string[]): RuleDecorator {
  return declare({ scopes: requiredNames('@Scopes', allOf) });
}

/** The caller's tenant must equal this route parameter, GraphQL argument or message field. */
export function SameTenant(param = 'tenantId'): RuleDecorator {
  return declare({ tenantParams: requiredNames('@SameTenant', [param]) });
}

/** What `@Member` asks besides membership. With both, both must hold. */
export interface MemberOptions {
  /** A role in the organization, directly or by inheritance. Of a list, any will do. */
  role?: string | readonly string[];
  /** Held through the role in the organization, exactly or by a wildcard. */
  permission?: string;
}

/**
 * The caller must be a member of the organization whose id is in this route parameter, GraphQL
 * argument or message field. A path such as `input.orgId` reaches into an object.
 */
export function Member(param: string, options: MemberOptions = {}): RuleDecorator {
  if (!isRecord(options) || Object.keys(options).some((name) => !/^(role|permission)$/.test(name)))
    throw new TypeError(
      "@Member takes { role } or { permission }, as in @Member('orgId', { role: 'admin' }).",
    );
  const rule: MemberRule = { param: requiredNames('@Member', [param])[0] as string };
  if ('role' in options) rule.roles = requiredNames("@Member's role", toArray(options.role));
  if ('permission' in options)
    [rule.permission] = requiredNames("@Member's permission", [options.permission]);
  return declare({ members: [rule] });
}

/** Accepts only OAuth access tokens for the resource at this path, which no other handler accepts. */
export function OAuthResource(path: string): RuleDecorator {
  return declare({ resources: requiredNames('@OAuthResource', [path]) });
}

function checkedAge(what: string, maxAge: Duration): number {
  const age = parseDuration(maxAge);
  if (age !== undefined && age >= SECOND) return age;
  throw new TypeError(`${what} needs seconds, or a duration such as '10m', of a second or more.`);
}

/** The caller signed in, or stepped up, no longer ago than this. A refresh does not count. */
export function RecentLogin(maxAge: Duration): RuleDecorator {
  return declare({ recentLogin: [checkedAge('@RecentLogin', maxAge)] });
}

/** The caller has used a second factor in this session; with `maxAge`, no longer ago than that. */
export function SecondFactor(...maxAge: [] | [Duration]): RuleDecorator {
  return declare({
    secondFactor: [maxAge.length === 0 ? NEVER : checkedAge('@SecondFactor', maxAge[0])],
  });
}

/** Refuses API keys and impersonation. For this module's own routes. */
export function OwnerOnly(): RuleDecorator {
  return declare({ ownerOnly: [true] });
}

/** Open to a user who has yet to enrol the second factor that their role needs. */
export function Enrolment(): MethodDecorator {
  return SetMetadata(ENROLMENT, true);
}

/** Has the policy load the resource and decide. Add `@OptionalAuth()` to let it judge anonymous callers too. */
export function Authorize<Resource, Action extends string>(
  policy: PolicyClass<Resource, Action>,
  action: NoInfer<Action>,
  options: PolicyOptions = {},
): RuleDecorator {
  if (typeof policy !== 'function')
    throw new TypeError('@Authorize needs a policy class. Check for a circular import.');
  return declare({ policies: [{ policy, action, hide: options.hide }] });
}

export const loadedResources = new WeakMap<object, unknown>();

/** The resource that `@Authorize` loaded and allowed; of several, the last. */
export const Resource: () => ParameterDecorator = createParamDecorator(
  (_: unknown, context: ExecutionContext) => {
    const invocation = invocationOf(context);
    if (invocation && loadedResources.has(invocation)) return loadedResources.get(invocation);
    throw new Error(
      '@Resource() needs @Authorize() on its handler and, on a socket, a message that is an object.',
    );
  },
);
