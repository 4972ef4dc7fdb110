import { type ExecutionContext, Logger } from '@nestjs/common';
import type { RefusalRecorder } from '../../common/audit/refusal-recorder.js';
import { AuthError } from '../../common/auth-error.js';
import type { Clock } from '../../common/clock.js';
import { HandlerMap } from '../../common/handler-map.js';
import { type Principal, toUserId } from '../../common/principal.js';
import { andThen, isPromise, type MaybePromise, quote } from '../../common/values.js';
import type { VerifiedToken } from '../../tokens/verified-token.js';
import type { Call, CallSource } from '../call.js';
import { inputOf, invocationOf, isNestedField } from '../execution-context.js';
import { loadedResources } from './decorators.js';
import {
  type CompiledMemberRule,
  compileMemberRule,
  type MemberRules,
  type MetRule,
  metRules,
  organizationIdIn,
} from './members.js';
import type { Policies } from './policies.js';
import {
  type Assurance,
  compileAssurance,
  compileRequirement,
  type Requirement,
} from './requirements.js';
import { type ProtectedResource, resourceAt } from './resources.js';
import type { RoleGraph } from './roles.js';
import { type Access, ENROLMENT, type Rule } from './rule.js';

export interface CompiledRule {
  readonly access: Access | undefined;
  readonly requirement: Requirement;
  readonly assurance: Assurance | undefined;
  readonly isEnrolment: boolean;
  readonly tenantParams: Rule['tenantParams'];
  readonly members: readonly CompiledMemberRule[] | undefined;
  readonly resource: ProtectedResource | undefined;
  readonly policies: Rule['policies'];
}

export interface EnforcerParts {
  calls: CallSource;
  roles: RoleGraph;
  policies: Policies;
  memberRules: MemberRules | undefined;
  resources: readonly ProtectedResource[];
  refusals: RefusalRecorder;
  clock: Clock;
}

/** What one app asks of its callers. The properties are settled once `ruleFor` has returned. */
export interface AppRules {
  /** Asked once for each handler. */
  ruleFor(owner: object | undefined, handler: object): Rule;
  /** For a handler without a decorator or a guard. */
  readonly defaultAccess: Access;
  /** In an app whose own guards set `request.user`, only this package's guards set it too. */
  readonly leavesUser: boolean;
}

/** What every guard does: find the handler's rule, authenticate, authorize. */
export class RuleEnforcer {
  private readonly logger = new Logger('AuthGuard');
  private readonly rules = new HandlerMap((owner, handler) =>
    this.compile(this.app.ruleFor(owner, handler), Reflect.hasMetadata(ENROLMENT, handler)),
  );

  constructor(
    private readonly parts: EnforcerParts,
    private readonly app: AppRules,
  ) {}

  /** Returns true or throws. `fallback` applies to a handler that no decorator speaks for. */
  check(context: ExecutionContext, fallback?: Access): MaybePromise<true> {
    const rule = this.rules.get(context.getClass(), context.getHandler());
    // On a public route too: the call is how the stock AuthGuard('jwt') finds this app.
    const call = this.parts.calls.callFor(context);
    if (call && rule.resource) call.resource = rule.resource;
    const access =
      rule.access ?? fallback ?? (call?.resource ? 'required' : this.app.defaultAccess);
    if (call && rule.members) call.hasMemberRule = true;
    else if (call && !isNestedField(context)) call.hasOtherRule = true;
    if (access === 'public') return true;
    if (!call) throw this.unsupported(context);
    if (this.app.leavesUser) call.leaveUser(fallback === undefined);
    if (call.admitted === context) return true;
    call.isEnrolment = rule.isEnrolment;
    const principal = call.authenticator.authenticate(call, access === 'optional');
    return andThen(principal, (found) => this.authorize(context, call, rule, found));
  }

  /** For entrances without a handler: middleware, Fetch requests and socket handshakes. */
  async admit(
    call: Call,
    { access, requirement, assurance }: CompiledRule,
  ): Promise<Principal | undefined> {
    const principal = await call.authenticator.authenticate(call, access === 'optional');
    const refusal =
      principal && (requirement(principal) ?? assurance?.(call.verified as VerifiedToken));
    if (refusal) throw call.authenticator.refuse(call, refusal);
    return principal;
  }

  compile(rule: Rule, isEnrolment = false): CompiledRule {
    return {
      access: rule.access,
      requirement: compileRequirement(rule, this.parts.roles),
      assurance: compileAssurance(rule, this.parts.clock),
      isEnrolment,
      tenantParams: rule.tenantParams,
      members: rule.members?.map((one) => compileMemberRule(one, this.parts.memberRules)),
      resource: rule.resources?.map((path) => resourceAt(path, this.parts.resources))[0],
      policies: rule.policies,
    };
  }

  private authorize(
    context: ExecutionContext,
    call: Call,
    rule: CompiledRule,
    principal: Principal | undefined,
  ): MaybePromise<true> {
    const refusal =
      principal &&
      (rule.requirement(principal, call.resource && (call.actsFor ?? principal)) ??
        (rule.tenantParams && tenantRefusal(context, principal, rule.tenantParams)) ??
        rule.assurance?.(call.verified as VerifiedToken));
    if (refusal) throw call.authenticator.refuse(call, refusal);
    return rule.members
      ? this.checkMembers(context, call, rule, [])
      : this.conclude(context, call, rule);
  }

  /** Checks the rule after those that are `met`, and goes on from there. */
  private checkMembers(
    context: ExecutionContext,
    call: Call,
    compiled: CompiledRule,
    met: MetRule[],
  ): MaybePromise<true> {
    const rule = compiled.members?.[met.length];
    if (!rule) {
      metRules.set(invocationOf(context) ?? context, { call, met });
      return this.conclude(context, call, compiled);
    }
    const { id } = call.principal as Principal;
    const found = rule.test(id, organizationIdIn(context, rule), call.verified);
    const judge = (member: Awaited<typeof found>): MaybePromise<true> => {
      if (member instanceof AuthError) throw call.authenticator.refuse(call, member);
      met.push({ rule, member });
      return this.checkMembers(context, call, compiled, met);
    };
    if (!isPromise(found)) return judge(found);
    return found.then(judge, (error: unknown) => {
      throw error instanceof AuthError ? call.authenticator.refuse(call, error) : error;
    });
  }

  private conclude(context: ExecutionContext, call: Call, rule: CompiledRule): MaybePromise<true> {
    if (rule.resource) this.parts.calls.admittedAt(rule.resource, context, call);
    if (rule.policies) return this.applyPolicies(context, call, rule.policies);
    call.admitted = context;
    return true;
  }

  private async applyPolicies(
    context: ExecutionContext,
    call: Call,
    policies: NonNullable<Rule['policies']>,
  ): Promise<true> {
    const invocation = invocationOf(context);
    for (const policy of policies) {
      const decision = await this.parts.policies.decide(call.principal, policy, {
        input: inputOf(context),
      });
      if (decision.refusal) throw call.authenticator.refuse(call, decision.refusal);
      if (invocation) loadedResources.set(invocation, decision.resource);
    }
    call.admitted = context;
    return true;
  }

  private unsupported(context: ExecutionContext): AuthError {
    const message = `${context.getClass()?.name}.${context.getHandler().name} runs in a "${context.getType<string>()}" context in which no token can be found or watched. If it needs no caller, mark it @Public().`;
    const error = new AuthError('forbidden', {
      message,
      reason: 'unsupported_context',
      detail: message,
    });
    this.logger.warn(message);
    this.parts.refusals.record(error, undefined);
    return error;
  }
}

function tenantRefusal(
  context: ExecutionContext,
  { tenant }: Principal,
  names: readonly string[],
): AuthError | undefined {
  const { params } = inputOf(context);
  const wrong = names.find((name) => tenant === undefined || toUserId(params[name]) !== tenant);
  if (wrong === undefined) return undefined;
  return new AuthError('forbidden', {
    reason: 'wrong_tenant',
    detail: `the caller's tenant is ${quote(tenant)}; ${wrong} is ${quote(params[wrong])}`,
  });
}
