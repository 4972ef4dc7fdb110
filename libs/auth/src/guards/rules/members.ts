import { createParamDecorator, type ExecutionContext } from '@nestjs/common';
import type { AuthError } from '../../common/auth-error.js';
import { toUserId } from '../../common/principal.js';
import { isRecord, type MaybePromise } from '../../common/values.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { Call } from '../call.js';
import { inputOf, invocationOf } from '../execution-context.js';

/** One `@Member`. */
export interface MemberRule {
  /** The route parameter, GraphQL argument or message field that has the organization's id. */
  param: string;
  /** Any of them will do. */
  roles?: string[];
  permission?: string;
}

/** A user's place in one organization. */
export interface Membership {
  readonly organizationId: string;
  readonly userId: string;
  readonly role: string;
}

/** Gives the refusal as a value. It rejects only if it cannot tell. Without a `caller`, the app itself asks. */
export type MemberTest = (
  userId: string,
  organizationId: string | undefined,
  caller?: VerifiedToken,
) => MaybePromise<Membership | AuthError>;

/** What a feature provides for `@Member` to work. */
export interface MemberRules {
  /** Why nobody could ever meet this rule. */
  problem(rule: MemberRule): string | undefined;
  compile(rule: Omit<MemberRule, 'param'>): MemberTest;
  /** Tells this membership from a later one of the same user, where that is known. */
  joinedAt(member: Membership): Promise<number | undefined>;
}

export const NO_MEMBER_RULES = '@Member needs organizations() in the "features" option.';

export interface CompiledMemberRule {
  readonly param: string;
  readonly path: readonly string[];
  readonly test: MemberTest;
}

/** A rule that a caller has met. */
export interface MetRule {
  readonly rule: CompiledMemberRule;
  readonly member: Membership;
}

export function compileMemberRule(
  rule: MemberRule,
  rules: MemberRules | undefined,
): CompiledMemberRule {
  if (!rules) throw new Error(NO_MEMBER_RULES);
  return { param: rule.param, path: rule.param.split('.'), test: rules.compile(rule) };
}

/** Only text or a whole number is an id. What prints as one, such as `['7']`, may be read otherwise by the handler. */
export function organizationIdIn(
  context: ExecutionContext,
  { path }: CompiledMemberRule,
): string | undefined {
  let value: unknown = inputOf(context).params;
  for (const name of path) value = isRecord(value) ? value[name] : undefined;
  if (typeof value === 'string') return value;
  return typeof value === 'number' ? toUserId(value) : undefined;
}

/** By `invocationOf`. */
export const metRules = new WeakMap<object, { call: Call; met: readonly MetRule[] }>();

/** The `Membership` that `@Member` found. With several on one handler, name the parameter of the one you mean. */
export const CurrentMember: (param?: string) => ParameterDecorator = createParamDecorator(
  (param: string | undefined, context: ExecutionContext) => {
    const met = metRules.get(invocationOf(context) ?? context)?.met ?? [];
    const [first, ...others] = met.filter(
      ({ rule }) => param === undefined || rule.param === param,
    );
    if (first && others.every(({ rule }) => rule.param === first.rule.param)) return first.member;
    throw new Error(
      first
        ? "This handler checks several organizations. Name one, as in @CurrentMember('orgId')."
        : '@CurrentMember() needs a matching @Member() on its handler or class.',
    );
  },
);
