import type { AppPayloads } from '../guards/recipe/app-payloads.js';
import { CheckedJwtServices } from '../guards/recipe/checked-jwt-service.js';
import { Checkpoint } from '../guards/recipe/checkpoint.js';
import { Screening } from '../guards/recipe/screening.js';
import { Visits } from '../guards/recipe/visit.js';
import type { CallFinder } from '../transports/call-finder.js';
import type { DoorChecks } from './binding/app-doors.js';
import { Checkpoints } from './binding/checkpoints.js';
import { ownRouteTest } from './binding/own-routes.js';
import type { NestApp } from './binding/start-up.js';
import type { CoreServices } from './core-services.js';

/** Undefined without `recipe`. */
export function doorChecks(
  core: CoreServices,
  payloads: AppPayloads,
  calls: CallFinder,
  { modules, config }: NestApp,
): DoorChecks | undefined {
  const { recipe, reader, settings, clock } = core;
  if (!recipe) return undefined;
  const screening = new Screening(reader, settings.tokens, clock, core.revoker.grace);
  const shared = { ...core, recipe, payloads, screening, visits: new Visits() };
  const checkpoint = new Checkpoint({ ...shared, authenticator: calls.http.authenticator });
  return {
    ...shared,
    services: new CheckedJwtServices(shared),
    checkpoints: new Checkpoints(checkpoint, shared.visits, calls, ownRouteTest(modules, config)),
  };
}
