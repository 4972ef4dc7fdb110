import { createAuthClient } from './client.js';

export const auth = createAuthClient({ baseUrl: '/' });

let send = auth.fetch;

/** Calls go as another user while there is a `token`, and without the cookies, which are the administrator's. */
export function actWith(token) {
  const authorization = `Bearer ${token}`;
  const asOther = (path, init) =>
    fetch(path, { ...init, credentials: 'omit', headers: { ...init.headers, authorization } });
  send = token ? asOther : auth.fetch;
}

/** Calls one of the app's own routes. */
export async function call(method, path, body) {
  const response = await send(path, {
    method,
    headers: body && { 'content-type': 'application/json' },
    body: body && JSON.stringify(body),
  });
  if (response.ok) return response;
  throw new Error((await response.json().catch(() => ({}))).message ?? response.statusText);
}
