import { NEVER, SECOND } from '../../common/clock.js';
import type { MemberRule } from '../../guards/rules/members.js';
import type { Access } from '../../guards/rules/rule.js';
import { type Defaults, effectiveRule } from './effective-rule.js';
import { scanHandlers, type Transport } from './handlers.js';
import { fieldGuardsRun } from './rule-checks.js';

export interface RouteRule {
  transport: Transport;
  /** `GET` and the like; `Query`, `Mutation`, `Subscription` or `Field`; `message`. */
  method: string;
  /** For HTTP, without the global prefix and version. */
  path: string;
  /** `Class.method`. */
  handler: string;
  /** `inherited`: a GraphQL field that runs no guards, open to whoever got its parent. */
  access: Access | 'inherited';
  /** One list for each `@Roles`. */
  roles?: string[][];
  permissions?: string[];
  scopes?: string[];
  tenantParams?: string[];
  /** The path that `@OAuthResource` names. */
  resources?: string[];
  /** One for each `@Member`. */
  members?: MemberRule[];
  /** The age in seconds that `@RecentLogin` allows. */
  recentLogin?: number;
  /** Likewise for `@SecondFactor`, or true for any. */
  secondFactor?: number | true;
  /** `Class.action`, with ` (hidden)` if a denial is a 404. */
  policies?: string[];
}

export class RouteInventory {
  /** @internal */
  constructor(private readonly defaults: Defaults) {}

  /** Every handler with its rule, in a stable order, for a snapshot test. */
  list(): RouteRule[] {
    const fieldGuards = fieldGuardsRun(this.defaults.modules);
    const routes = scanHandlers(this.defaults.modules).flatMap((handler) => {
      const { transport, method, owner, name } = handler;
      const { policies, access, recentLogin, secondFactor, ...rule } = effectiveRule(
        handler,
        this.defaults,
      );
      delete rule.ownerOnly;
      const factorAge = secondFactor && Math.min(...secondFactor);
      return handler.paths.map((path): RouteRule => ({
        transport,
        method,
        path,
        handler: `${owner.name}.${name}`,
        access: method === 'Field' && !fieldGuards ? 'inherited' : access,
        ...structuredClone(rule),
        ...(recentLogin && { recentLogin: Math.min(...recentLogin) / SECOND }),
        ...(factorAge && { secondFactor: factorAge === NEVER || factorAge / SECOND }),
        ...(policies && {
          policies: policies.map(
            ({ policy, action, hide }) => `${policy.name}.${action}${hide ? ' (hidden)' : ''}`,
          ),
        }),
      }));
    });
    const order = (route: RouteRule): string =>
      [route.transport, route.path, route.method, route.handler].join(' ');
    return routes.sort((a, b) => (order(a) < order(b) ? -1 : Number(order(a) > order(b))));
  }
}
