import { needsPrincipal } from '../../guards/rules/rule.js';
import { errorResponses, type ErrorStatus, SWAGGER } from '../../transports/routes/openapi.js';
import { isOwnController } from '../../transports/routes/routes.js';
import { type Defaults, effectiveRule } from './effective-rule.js';
import { type Handler, metadata, parametersIn } from './handlers.js';

/** What the app itself declared, kept because a later app in the process may have other defaults. */
const declared = new WeakMap<object, { responses?: object; security?: object[] }>();

/** Gives a route its security requirement and refusals in OpenAPI. What the app declares wins. */
export function describeRule(handler: Handler, defaults: Defaults): void {
  const { owner, callback, method } = handler;
  const own = declared.get(callback) ?? {
    responses: metadata<object>(SWAGGER.responses, callback),
    security: metadata<object[]>(SWAGGER.security, callback),
  };
  declared.set(callback, own);
  let { responses, security } = own;

  const rule = effectiveRule(handler, defaults);
  if (rule.access !== 'public') {
    const statuses: ErrorStatus[] = [401];
    if (needsPrincipal(rule) || rule.policies?.some(({ hide }) => !hide)) statuses.push(403);
    if (rule.policies || rule.members) statuses.push(404);
    const ofClass = metadata<object>(SWAGGER.responses, owner) ?? {};
    // @nestjs/swagger adds the success answer only to a route that declares none.
    const success = {
      [metadata<number>('__httpCode__', callback) ?? (method === 'POST' ? 201 : 200)]: {
        description: '',
      },
    };
    responses = {
      ...errorResponses(statuses.filter((status) => !(status in ofClass))),
      ...(responses ?? success),
    };
    if (!metadata(SWAGGER.security, owner))
      security ??= rule.access === 'optional' ? [{ bearer: [] }, {}] : [{ bearer: [] }];
  }
  Reflect.defineMetadata(SWAGGER.responses, responses, callback);
  Reflect.defineMetadata(SWAGGER.security, security, callback);
  if (isOwnController(owner)) describePath(handler);
}

/** The module's own routes read their parameters from the request, where @nestjs/swagger does not see them. */
function describePath({ callback, paths: [path = ''] }: Handler): void {
  const inPath = parametersIn(path).map((name) => ({
    in: 'path',
    name,
    required: true,
    schema: { type: 'string' },
  }));
  const others = metadata<{ in: string }[]>(SWAGGER.parameters, callback) ?? [];
  if (inPath.length > 0)
    Reflect.defineMetadata(
      SWAGGER.parameters,
      [...inPath, ...others.filter((one) => one.in !== 'path')],
      callback,
    );
}
