import { messageOf } from '../../common/values.js';
import { type ProtectedResource, resourceAt } from '../../guards/rules/resources.js';
import { declaredRule } from '../../guards/rules/rule.js';
import type { Handler } from './handlers.js';

const pathsOn = ({ owner, callback }: Handler): string[] => [
  ...new Set(declaredRule(owner, callback).resources),
];

export function resourceProblem(
  handler: Handler,
  all: readonly ProtectedResource[],
): string | false {
  const [path, second] = pathsOn(handler);
  if (path === undefined) return false;
  if (second !== undefined) return 'a handler can belong to one @OAuthResource only.';
  if (handler.transport === 'graphql' || handler.transport === 'ws')
    return '@OAuthResource works on HTTP routes and MCP tools only.';
  try {
    return !resourceAt(path, all);
  } catch (error) {
    return messageOf(error);
  }
}

/** Such as the POST of an MCP endpoint whose GET is marked. Logins would pass there, and grants would not. */
export function unmarkedRoutes(
  handlers: readonly Handler[],
  all: readonly ProtectedResource[],
  globalPrefix: string,
): string[] {
  const prefix = `/${globalPrefix}/`.replace(/\/+/g, '/').slice(0, -1);
  return all.flatMap(({ path }) =>
    handlers
      .filter(
        ({ transport, paths }) =>
          transport === 'http' && paths.some((one) => prefix + one === path),
      )
      .filter(
        (one) =>
          pathsOn(one).length === 0 && declaredRule(one.owner, one.callback).access !== 'public',
      )
      .map(
        ({ owner, name }) =>
          `${owner.name}.${name} is at the path of an OAuth resource, and needs @OAuthResource('${path}'), or @Public().`,
      ),
  );
}

export function resourceWarnings(
  handlers: readonly Handler[],
  all: readonly ProtectedResource[],
): string[] {
  const marked = handlers.filter(({ transport }) => transport === 'http').flatMap(pathsOn);
  return all
    .filter(({ path }) => !marked.includes(path))
    .map(
      ({ path }) =>
        `No route has @OAuthResource('${path}'), so its tokens open nothing, and no client is asked to log in. If an MCP library mounts that route by itself, serve it from a controller instead.`,
    );
}
