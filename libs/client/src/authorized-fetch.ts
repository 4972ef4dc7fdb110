import { type Api, jsonOf } from './api.js';
import type { Session } from './session.js';
import { NEEDS_STEP_UP, type StepUps } from './step-ups.js';
import type { Transport } from './transport.js';

/** The body of a 401, with the code of its header (RFC 9470) in case a filter has rewritten it. */
async function refusalIn(response: Response): Promise<Record<string, unknown> | undefined> {
  if (response.status !== 401) return undefined;
  const body = jsonOf(await response.clone().text());
  const [code] = /insufficient_\w*/.exec(response.headers.get('www-authenticate') ?? '') ?? [];
  return { ...body, errorCode: code ?? body?.errorCode };
}

/** A wrong password or a demand to step up is a 401 that no refresh cures. */
function blamesToken({ errorCode }: Record<string, unknown>): boolean {
  return typeof errorCode !== 'string' || /^(token|refresh)_/.test(errorCode);
}

/** Stops waiting when the caller gives up. The refresh goes on, for the others. */
function unlessAborted<T>(work: Promise<T>, signal?: AbortSignal | null): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason as Error);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    void work.then(resolve, reject).then(() => signal?.removeEventListener('abort', abort));
  });
}

export function authorizedFetch(
  api: Api,
  transport: Transport,
  session: Session,
  stepUps: StepUps,
): (input: RequestInfo | URL, init?: RequestInit, isAuthRoute?: boolean) => Promise<Response> {
  return async (input, init, isAuthRoute = false) => {
    const [url, own] = api.locate(input);
    let request = (input as Request).clone ? (input as Request) : undefined;
    if (!own) return api.send(request ?? url, init);
    const given = new Headers(init?.headers ?? request?.headers);
    if (given.has('authorization')) return transport.send(request ?? url, init);
    const signal = init?.signal ?? request?.signal;
    const credentials = init?.credentials ?? (request?.credentials === 'omit' ? 'omit' : undefined);
    // A stream, which needs `duplex`, can be read once, but a request that holds it can be copied.
    if ((init as { duplex?: string } | undefined)?.duplex) {
      request = new Request(request ?? url, init);
      init = undefined;
    }

    function send(token: string | undefined): Promise<Response> {
      const headers = new Headers(given);
      if (token) headers.set('authorization', `Bearer ${token}`);
      return transport.send(request?.clone() ?? url, {
        ...init,
        headers,
        signal,
        credentials: session.isLeaving() ? 'omit' : credentials,
      });
    }

    const access = await unlessAborted(session.access(), signal);
    if (!access) return send(undefined);
    const stepUp = stepUps.watch(isAuthRoute);
    let response = await send(access.token);
    let refusal = await refusalIn(response);
    if (refusal && blamesToken(refusal)) {
      const next = await unlessAborted(session.replacement(access), signal);
      if (!next) return response;
      response = await send(next.token);
      refusal = await refusalIn(response);
    }
    if (refusal?.errorCode !== NEEDS_STEP_UP || !(await unlessAborted(stepUp(refusal), signal)))
      return response;
    const next = await unlessAborted(session.access(), signal);
    return next?.user.id === access.user.id ? send(next.token) : response;
  };
}
