import { HttpException } from '@nestjs/common';
import { unavailable } from './auth-error.js';
import { isThenable, type MaybePromise, originOf } from './values.js';

class TimeoutError extends Error {
  override name = 'TimeoutError';
}

/** Stops waiting after `ms`. The work itself goes on, and may still take effect. */
export function withTimeout<T>(work: MaybePromise<T>, ms: number): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new TimeoutError(`no answer within ${ms} ms`)), ms);
    const stop = (): void => clearTimeout(timer);
    const answer = Promise.resolve(work);
    answer.then(stop, stop);
    answer.then(resolve, reject);
  });
}

export const APP_CALL_TIMEOUT = 5000;

/**
 * Runs a function that the app supplied. An `HttpException` is its deliberate answer and passes
 * through; any other failure is an outage, which must not look like a bad credential.
 */
export async function callApp<T>(what: string, call: () => MaybePromise<T>): Promise<T> {
  try {
    return await withTimeout(call(), APP_CALL_TIMEOUT);
  } catch (error) {
    throw asAnswer(what, error);
  }
}

/** `callApp` for the request path: a hook that answers at once costs no promise. */
export function callHook<T>(what: string, call: () => MaybePromise<T>): MaybePromise<T> {
  try {
    const result = call();
    return isThenable(result) ? callApp(what, () => result) : result;
  } catch (error) {
    throw asAnswer(what, error);
  }
}

function asAnswer(what: string, error: unknown): HttpException {
  return error instanceof HttpException
    ? error
    : unavailable('app_callback_failed', `${what} failed with ${originOf(error)}`);
}
