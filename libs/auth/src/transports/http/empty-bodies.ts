import type { IncomingHttpHeaders } from 'node:http';
import { toArray } from '../../common/values.js';
import { hasNoBody } from './preflight.js';

/** The config that marks a Fastify route as this module's. */
export const OWN_ROUTE = { nestGatehouse: true };

type Hook = (request: { headers: IncomingHttpHeaders }, reply: unknown, done: () => void) => void;

interface Route {
  config?: Partial<typeof OWN_ROUTE>;
  onRequest?: Hook | Hook[];
}

const dropContentType: Hook = ({ headers }, _reply, done) => {
  if (hasNoBody(headers)) delete headers['content-type'];
  done();
};

/** Many clients name JSON on every request. Without a body Fastify answers 400, and a logout would end nothing. */
export function acceptEmptyBodies(server: unknown): void {
  const fastify = server as { addHook?(name: 'onRoute', hook: (route: Route) => void): unknown };
  fastify.addHook?.('onRoute', (route) => {
    if (route.config?.nestGatehouse)
      route.onRequest = [...toArray(route.onRequest), dropContentType];
  });
}
