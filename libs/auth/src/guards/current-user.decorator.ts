import { createParamDecorator, type ExecutionContext } from '@nestjs/common';
import type { Principal } from '../common/principal.js';
import { CALL } from './call.js';
import { carrierOf } from './execution-context.js';

/** The `Principal`, or one field of it. Undefined where the caller may be anonymous and is. */
export const CurrentUser: (field?: keyof Principal) => ParameterDecorator = createParamDecorator(
  (field: keyof Principal | undefined, context: ExecutionContext) => {
    const principal = carrierOf(context)?.[CALL]?.principal;
    return field === undefined ? principal : principal?.[field];
  },
);

/** The `VerifiedToken`, for this module's own routes. */
export const Caller: () => ParameterDecorator = createParamDecorator(
  (_: unknown, context: ExecutionContext) => carrierOf(context)?.[CALL]?.verified,
);
