import type { Principal } from '../../common/principal.js';
import type { MaybePromise } from '../../common/values.js';
import type { HandlerInput } from '../execution-context.js';

/** A provider that decides about one kind of resource. Throwing denies. */
export interface Policy<Resource, Action extends string = string> {
  /** Only `true` allows. `user` is undefined for an anonymous caller. */
  can(user: Principal | undefined, action: Action, resource: Resource): MaybePromise<boolean>;
  /** Finds the resource for `@Authorize`. Nothing found is a 404. */
  load?(input: HandlerInput): MaybePromise<Resource | null | undefined>;
}

export type PolicyClass<Resource = unknown, Action extends string = string> = abstract new (
  ...args: never[]
) => Policy<Resource, Action>;

export interface PolicyOptions {
  /** Answer a denial with the same 404 as for a resource that does not exist. */
  hide?: boolean;
}

export interface PolicyRule extends PolicyOptions {
  policy: PolicyClass;
  action: string;
}
