import { NotFoundException } from '@nestjs/common';
import { AuthError } from '../../common/auth-error.js';
import type { Principal } from '../../common/principal.js';
import { APP_CALL_TIMEOUT, withTimeout } from '../../common/timeout.js';
import { originOf, quote } from '../../common/values.js';
import type { HandlerInput } from '../execution-context.js';
import type { Policy, PolicyClass, PolicyRule } from './policy.js';

export type Decision = { refusal: AuthError } | { refusal?: undefined; resource: unknown };

/** Runs the app's policies. */
export class Policies {
  private readonly instances = new Map<PolicyClass, Policy<unknown>>();

  constructor(private readonly findProvider: (type: PolicyClass) => Policy<unknown>) {}

  instance(type: PolicyClass): Policy<unknown> {
    try {
      const policy = this.instances.get(type) ?? this.findProvider(type);
      this.instances.set(type, policy);
      return policy;
    } catch (cause) {
      throw new Error(
        `The policy ${type.name} must be listed in the providers of a module, with the default scope.`,
        { cause },
      );
    }
  }

  /** About `source.resource`, or about what the policy loads for `source.input`. */
  async decide(
    user: Principal | undefined,
    rule: PolicyRule,
    source: { resource: unknown } | { input: HandlerInput },
  ): Promise<Decision> {
    const policy = this.instance(rule.policy);
    const what = `${rule.policy.name} ${quote(rule.action)}`;
    const missing = (): Decision => ({
      refusal: new AuthError('not_found', {
        reason: 'resource_missing',
        detail: `${what}: no such resource`,
      }),
    });
    const denied = (reason: string, detail: string): Decision => {
      const code = rule.hide ? 'not_found' : user ? 'forbidden' : 'token_missing';
      return { refusal: new AuthError(code, { reason, detail }) };
    };
    try {
      const resource =
        'input' in source
          ? await withTimeout(policy.load?.(source.input), APP_CALL_TIMEOUT)
          : source.resource;
      if (resource === undefined || resource === null) return missing();
      const verdict: unknown = await withTimeout(
        policy.can(user, rule.action, resource),
        APP_CALL_TIMEOUT,
      );
      return verdict === true ? { resource } : denied('policy_denied', `${what} denied it`);
    } catch (error) {
      return error instanceof NotFoundException
        ? missing()
        : denied('policy_failed', `${what} threw ${originOf(error)}`);
    }
  }
}
