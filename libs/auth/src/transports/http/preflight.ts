import type { IncomingMessage, ServerResponse } from 'node:http';

/** A CORS preflight, which a browser sends without credentials and without a body. */
export function isPreflight({ method, headers }: IncomingMessage): boolean {
  return (
    method === 'OPTIONS' &&
    headers.origin !== undefined &&
    headers['access-control-request-method'] !== undefined &&
    hasNoBody(headers) &&
    !Object.keys(headers).some((name) => /^x-(http-)?method/.test(name))
  );
}

export function hasNoBody(headers: IncomingMessage['headers']): boolean {
  return headers['transfer-encoding'] === undefined && !Number(headers['content-length'] ?? 0);
}

interface Layer {
  name: string;
  handle(request: object, response: object, next: () => void): void;
  /** Of a layer that is mounted at the root, in Express 5 and in Express 4. */
  slash?: boolean;
  regexp?: { fast_slash?: boolean };
}

/**
 * Anyone can forge a preflight, and what is mounted behind may treat every method alike. So where
 * Express has what `enableCors()` adds, the request goes straight there and nothing else runs.
 */
export function passPreflight(
  request: IncomingMessage,
  response: ServerResponse,
  next: () => void,
): void {
  withholdBody(response);
  const { app } = request as {
    app?: { _router?: { stack: Layer[] }; router?: { stack: Layer[] } };
  };
  const cors = (app?._router ?? app?.router)?.stack.find(
    ({ name, slash, regexp }) => name === 'corsMiddleware' && (slash ?? regexp?.fast_slash),
  );
  if (cors) cors.handle(request, response, () => response.writeHead(204).end());
  else next();
}

function withholdBody(response: ServerResponse): void {
  const end: () => ServerResponse = response.end.bind(response);
  const writeHead: (status: number) => ServerResponse = response.writeHead.bind(response);
  const finish = (args: unknown[]): void => {
    const callback = args.at(-1);
    if (typeof callback === 'function') process.nextTick(callback);
  };
  response.writeHead = (status: number, ...rest: unknown[]): ServerResponse => {
    const given = rest.find((part) => typeof part === 'object' && part !== null) ?? {};
    for (const [name, value] of Object.entries(given))
      if (!Array.isArray(given)) response.setHeader(name, value as string);
    for (const name of response.getHeaderNames())
      if (!/^(access-control-|vary$|allow$)/.test(name)) response.removeHeader(name);
    return writeHead(status);
  };
  response.write = (...args: unknown[]): boolean => (finish(args), true);
  response.end = (...args: unknown[]): ServerResponse => (finish(args), end());
}
