import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { StreamableFile } from '@nestjs/common';
import { invalidRequest } from '../../common/auth-error.js';
import { SESSIONS_PER_TURN } from '../../sessions/session-list.js';
import type { HttpRequest } from '../http/messages.js';

/** Undefined if the request asks for no page. No pipe of the app's gets in between. */
export function pageAskedFor({
  url = '',
}: HttpRequest): { cursor?: string; limit?: number } | undefined {
  const query = new URLSearchParams(/\?(.*)/s.exec(url)?.[1]);
  const [cursor, limit] = ['cursor', 'limit'].map((name) => {
    if (query.getAll(name).length > 1) throw invalidRequest(`Give one ${name}.`);
    return query.get(name) ?? undefined;
  });
  if (cursor === undefined && limit === undefined) return undefined;
  return {
    cursor,
    limit: limit === undefined ? undefined : /^\d+$/.test(limit) ? Number(limit) : NaN,
  };
}

/** A JSON array of `shape`d items. A long one is written in turns, so that it holds up no other request. */
export function jsonList<T>(items: T[], shape: (item: T) => object): object[] | StreamableFile {
  if (items.length <= SESSIONS_PER_TURN) return items.map(shape);
  async function* text(): AsyncGenerator<string> {
    for (let start = 0; start < items.length; start += SESSIONS_PER_TURN) {
      const part = JSON.stringify(items.slice(start, start + SESSIONS_PER_TURN).map(shape));
      yield (start === 0 ? '[' : ',') + part.slice(1, -1);
      await nextTurn();
    }
    yield ']';
  }
  const file = new StreamableFile(Readable.from(text(), { objectMode: false }), {
    type: 'application/json; charset=utf-8',
  });
  // For an app whose interceptor wraps every answer in an object.
  return Object.assign(file, { toJSON: () => items.map(shape) });
}
