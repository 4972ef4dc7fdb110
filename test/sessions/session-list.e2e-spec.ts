import { describe, expect, test } from '@jest/globals';
import { map } from 'rxjs';
import { shortDigest } from '../../libs/auth/src/common/digest.js';
import { MemoryStore } from '../../libs/auth/src/stores/memory.store.js';
import { ADAPTERS, answer, startApp } from '../support/app.js';

describe.each(ADAPTERS)('%s', (adapter) => {
  async function withSessions(count: number, before?: (app: any) => unknown) {
    const store = new MemoryStore();
    const app = await startApp(adapter, { options: { routes: true, store }, before });
    const { accessToken, sessionId } = await app.tokens.issue({ id: 'ann' });
    const row = (await store.findSession(sessionId))!;
    for (let age = 1; age < count; age++)
      await store.createSession({
        ...row,
        id: shortDigest(`${age}`),
        refreshedAt: row.refreshedAt - age,
      });
    return { list: (query = '') => app.get(`/auth/sessions${query}`, accessToken), sessionId };
  }

  test('a long list has the shape of a short one, and its pages add up to it', async () => {
    const { list, sessionId } = await withSessions(2500);
    const { body, headers } = await list();
    expect([body.length, headers['content-type'], headers['cache-control']]).toEqual([
      2500,
      'application/json; charset=utf-8',
      'no-store',
    ]);
    expect(body[0]).toMatchObject({ id: sessionId, current: true, createdAt: expect.any(String) });
    const pages = [];
    for (let query: string | undefined = '?limit=1000'; query;) {
      const page: any = await list(query);
      pages.push(page.body);
      query = /^<(.*)>; rel="next"$/.exec(page.headers.link)?.[1];
    }
    expect([pages.length, pages.flat()]).toEqual([3, body]);
    for (const query of [
      '?limit=0',
      '?limit=1e2',
      '?limit=1001',
      '?limit=1&limit=2',
      '?cursor=%00',
    ])
      expect(await answer(list(query))).toBe('400 invalid_request');
  });

  test("an app's interceptor still wraps a long list", async () => {
    const wrap = {
      intercept: (_: unknown, next: any) => next.handle().pipe(map((data) => ({ data }))),
    };
    const { list } = await withSessions(1200, (app) => app.useGlobalInterceptors(wrap));
    expect((await list()).body.data).toHaveLength(1200);
  });
});
