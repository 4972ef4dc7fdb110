import { VERSION_NEUTRAL, type VersioningOptions, VersioningType } from '@nestjs/common';
import { toArray } from '../../common/values.js';
import { isOwnController, routeName } from '../../transports/routes/routes.js';
import { type Handler, metadata } from './handlers.js';

function versionsOf(
  { owner, callback }: Handler,
  versioning: VersioningOptions,
): readonly unknown[] {
  const version =
    metadata('__version__', callback) ??
    metadata('__version__', owner) ??
    versioning.defaultVersion;
  return toArray(version ?? VERSION_NEUTRAL);
}

function shareVersion(a: Handler, b: Handler, versioning: VersioningOptions | undefined): boolean {
  if (!versioning) return true;
  const [first, second] = [versionsOf(a, versioning), versionsOf(b, versioning)];
  // In a URI, no version is a path of its own. Elsewhere it matches every version.
  const matchesAll =
    versioning.type !== VersioningType.URI && [...first, ...second].includes(VERSION_NEUTRAL);
  return matchesAll || first.some((version) => second.includes(version));
}

const shapeOf = (path: string): string => path.replace(/:\w+/g, ':').toLowerCase();

/** A warning for each route of the app's that one of this module's stands in the way of, or behind. */
export function routeClashes(
  handlers: readonly Handler[],
  versioning: VersioningOptions | undefined,
): string[] {
  const ours = handlers.filter(({ owner }) => isOwnController(owner));
  const theirs = handlers.filter(
    ({ owner, transport }) => transport === 'http' && !isOwnController(owner),
  );
  return theirs.flatMap((handler) =>
    ours
      .filter(
        (own) =>
          [own.method, 'ALL'].includes(handler.method) &&
          handler.paths.some((path) => own.paths.map(shapeOf).includes(shapeOf(path))) &&
          shareVersion(own, handler, versioning) &&
          // A route for one host that comes first leaves the other hosts to ours.
          !(metadata('host', handler.owner) && handlers.indexOf(handler) < handlers.indexOf(own)),
      )
      .map(
        (own) =>
          `${handler.owner.name}.${handler.name} and this module both serve ${own.method} ${own.paths[0]}, and only one will answer. To keep yours, add '${routeName(own.callback)}' to routes: { except: [] }.`,
      ),
  );
}
