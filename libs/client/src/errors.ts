/** The codes, anywhere in a body since a filter may move them, and Nest's answer to a wrong path. */
const OWN_WORDS =
  /token_(missing|invalid|expired|revoked)|refresh_(invalid|reused)|csrf_rejected|Cannot (GET|POST) /;

/** Refusals that the API wrote. The others come from a gateway, and say nothing about the session. */
const own = new WeakSet<object>();

/** The API refused, or gave an answer that is not one of the module's. */
export class AuthClientError extends Error {
  override name = 'AuthClientError';
  declare readonly status: number;
  /** The server's, or `unexpected_response`. Absent if something else wrote the refusal. */
  declare readonly errorCode: string | undefined;
  /** Where a form can say more than the code does: `email_unverified`, `password_too_short`, … */
  declare readonly reason?: string;
  /** The whole refusal, or `{}` if it was not a JSON object. */
  declare readonly body: Record<string, unknown>;
  /** Seconds. */
  declare readonly retryAfter: number | undefined;

  constructor({ status, headers }: Response, body: Record<string, unknown> = {}) {
    super(typeof body.message === 'string' ? body.message : `The API answered ${status}.`);
    const retryAfter = Number(headers.get('retry-after')) || undefined;
    const { errorCode, reason } = body;
    Object.assign(this, { status, errorCode, reason, body, retryAfter });
  }
}

/** The error for an answer, with a note of whether the API wrote it. `body` is `text` as JSON. */
export function refusalOf(
  response: Response,
  body: Record<string, unknown> | undefined,
  text: string,
): AuthClientError {
  const error = new AuthClientError(response, body);
  const { headers } = response;
  // If a filter drops the code, this header is all that a page of another origin can read.
  const isMarked = body && headers.get('cache-control') === 'no-store';
  if (isMarked || OWN_WORDS.test(text + headers.get('www-authenticate'))) own.add(error);
  return error;
}

/** Throws it again. Where the app's `validate` hook runs, any of Nest's exceptions is the API's own. */
export function rethrowAsOwn(error: unknown): never {
  if (error instanceof AuthClientError && error.body.statusCode === error.status) own.add(error);
  throw error;
}

/** Whoever wrote the refusal. Zero for any other error. */
export function statusOf(error: unknown): number {
  return error instanceof AuthClientError ? error.status : 0;
}

/** The API itself says that there is no session. */
export function isUnauthorized(error: unknown): boolean {
  return isFinal(error) && statusOf(error) === 401;
}

/** A refusal of the API's own that asking again will not change. */
export function isFinal(error: unknown): boolean {
  const status = own.has(error as object) ? statusOf(error) : 0;
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}
