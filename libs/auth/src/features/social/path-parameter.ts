import { type HttpRequest, SWAGGER } from '../kit/routes.js';

/** Not by `@Param`, so that no pipe of the app's gets in between. */
export function pathParameter(request: HttpRequest, name: string): string {
  return (request as { params?: Record<string, string> }).params?.[name] ?? '';
}

/** Describes one for OpenAPI. It stands above `@Operation`, to whose parameters it adds. */
export function InPath(name: string): MethodDecorator {
  return (_target, _key, { value }) => {
    const others = (Reflect.getMetadata(SWAGGER.parameters, value as object) ?? []) as object[];
    const own = { in: 'path', name, required: true, schema: { type: 'string' } };
    Reflect.defineMetadata(SWAGGER.parameters, [own, ...others], value as object);
  };
}
