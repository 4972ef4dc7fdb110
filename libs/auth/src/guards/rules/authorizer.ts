import type { RequestInfo } from '../../common/audit/audit-event.js';
import type { RefusalRecorder } from '../../common/audit/refusal-recorder.js';
import { type Principal, type RoleInput, toRoleName } from '../../common/principal.js';
import { proofIn } from '../../tokens/jwt/proof.js';
import type { Policies } from './policies.js';
import type { PolicyClass, PolicyOptions } from './policy.js';
import type { RoleGraph } from './roles.js';

/** The decorators' checks, for use in a service. */
export class Authorizer {
  /** @internal */
  constructor(
    private readonly graph: RoleGraph,
    private readonly policies: Policies,
    private readonly refusals: RefusalRecorder,
  ) {}

  /** Directly or by inheritance. */
  hasRole(user: Principal | undefined, ...anyOf: RoleInput[]): boolean {
    const names = anyOf.flatMap((role) => toRoleName(role) ?? []);
    return user ? this.graph.roleTest(names)(user) : false;
  }

  /** Directly or through a role, exactly or by a wildcard. */
  hasPermission(user: Principal | undefined, permission: string): boolean {
    return user ? this.graph.permissionTest(permission)(user) : false;
  }

  /** Asks without refusing or recording, as for filtering a list. */
  async can<Resource, Action extends string>(
    user: Principal | undefined,
    policy: PolicyClass<Resource, Action>,
    action: NoInfer<Action>,
    resource: NoInfer<Resource>,
  ): Promise<boolean> {
    return !(await this.policies.decide(user, { policy, action }, { resource })).refusal;
  }

  /** Returns the resource, or records the refusal and throws it: 404 if there is no resource. */
  async authorize<Resource, Action extends string>(
    user: Principal | undefined,
    policy: PolicyClass<Resource, Action>,
    action: NoInfer<Action>,
    resource: NoInfer<Resource> | null | undefined,
    options: PolicyOptions & { info?: RequestInfo } = {},
  ): Promise<Resource> {
    const { refusal } = await this.policies.decide(
      user,
      { policy, action, hide: options.hide },
      { resource },
    );
    if (!refusal) return resource as Resource;
    refusal.details.actor = user && proofIn(user.claims ?? {})?.actor;
    this.refusals.record(refusal, options.info, { subject: user?.id, sessionId: user?.sessionId });
    throw refusal;
  }
}
