import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { context, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import { PrometheusExporter, PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { decodeJwt } from 'jose';
import { AuthError, errorResponse, Roles } from 'nest-gatehouse';
import { auditFileFault } from '../../libs/auth/src/cli/audit-file.js';
import { ADAPTERS, startApp } from '../support/app.js';
import { configured, faultyStore, openCore } from '../support/core.js';
import { runCli } from '../support/processes.js';
import { later, outcome, PASSWORD, SECRET, sign, tempDir, times } from '../support/tools.js';

@Controller()
class Notes {
  @Get('notes/:id')
  note() {
    return {};
  }

  @Roles('admin')
  @Get('admin')
  admin() {
    return {};
  }
}

function prometheus() {
  const exporter = new PrometheusExporter({ preventServerStart: true });
  const provider = new MeterProvider({ readers: [exporter] });
  later(() => provider.shutdown());
  /** Each series and its value, as Prometheus would scrape them. */
  async function scrape(): Promise<Record<string, number>> {
    const { resourceMetrics, errors } = await exporter.collect();
    expect(errors).toEqual([]);
    const text = new PrometheusSerializer().serialize(resourceMetrics);
    const lines = [
      ...text.replace(/,?otel_scope_\w+="[^"]*"/g, '').matchAll(/^gatehouse_(\S+) (\S+)$/gm),
    ];
    return Object.fromEntries(
      lines.map(([, name, value]) => [name.replace('{}', ''), Number(value)]),
    );
  }
  return { provider, meter: provider.getMeter('nest-gatehouse'), scrape };
}

const random = () => randomBytes(8).toString('hex');
const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';

describe.each(ADAPTERS)('on %s', (adapter) => {
  test('outcomes are counted, and no input makes a series', async () => {
    const { meter, scrape } = prometheus();
    const { get, post, tokens } = await startApp(adapter, {
      controllers: [Notes],
      options: { meter, routes: { register: true } },
    });
    const account = { email: 'ann@example.com', password: PASSWORD };
    await post('/auth/register', account);
    const before = await scrape();
    const { body } = await post('/auth/login', account);
    await post('/auth/login', { ...account, password: 'wrong' });
    const claims: any = decodeJwt(body.access_token);
    for (const path of ['/notes/1', '/notes/2', '/notes/3', '/admin'])
      await get(path, body.access_token);
    for (const token of [body.refresh_token, 'nonsense'])
      await post('/auth/refresh', { refresh_token: token });
    await tokens.revokeSession(claims.sid);
    await get('/notes/1', body.access_token);

    expect(await scrape()).toMatchObject({
      accepted_total: 4,
      'cache_lookups_total{result="hit"}': 3,
      'cache_lookups_total{result="miss"}': 2,
      'logins_total{outcome="success"}': before['logins_total{outcome="success"}'] + 1,
      'logins_total{outcome="failure"}': 1,
      'refreshes_total{outcome="success"}': 1,
      'refreshes_total{outcome="failure"}': 1,
      'refusals_total{action="login",code="invalid_credentials",reason="wrong_password"}': 1,
      'refusals_total{action="request",code="forbidden",reason="role_missing"}': 1,
      'refusals_total{action="request",code="token_revoked",reason="token_revoked"}': 1,
      'events_total{type="session.revoked"}': 1,
      'events_total{type="refresh.reused"}': 0,
      revocations_size: 1,
      audit_dropped_total: 0,
    });

    async function stranger() {
      const forged = await sign({ iss: random(), sub: random() }, { header: { kid: random() } });
      await get(`/notes/${random()}`, forged.slice(0, -4) + 'AAAA').set('User-Agent', random());
      await get(`/notes/${random()}`);
      await get(`/${random()}`, random());
    }
    await stranger();
    const series = Object.keys(await scrape());
    for (let round = 0; round < 10; round++) await stranger();
    expect(Object.keys(await scrape())).toEqual(series);
  });

  test("a refusal's request id leads to its event, which has the trace id", async () => {
    const { get, post, token, sink } = await startApp(adapter, {
      controllers: [Notes],
      options: { routes: true },
    });
    const [ann, traceparent] = [await token(), `00-${TRACE}-00f067aa0ba902b7-01`];
    const refusals = [
      () => get('/notes/1'),
      () => get('/admin', ann),
      () => get('/notes/1', 'bad').set('X-Request-Id', 'not an <id>'),
      () => post('/auth/refresh', { refresh_token: 'nonsense' }),
      () => get('/notes/1').set('X-Request-Id', 'from-the-proxy'),
    ];
    const ids: string[] = [];
    for (const send of refusals) {
      const { headers, body } = await send().set('traceparent', traceparent);
      ids.push(headers['x-request-id']);
      expect(Object.keys(body)).toEqual(['statusCode', 'error', 'message', 'errorCode']);
      const events = (await sink.events()).filter(({ requestId }) => requestId === ids.at(-1));
      expect(events[0]).toMatchObject({ errorCode: body.errorCode, traceId: TRACE });
      expect(events.every(({ traceId }) => traceId === TRACE)).toBe(true);
    }
    expect([new Set(ids).size, ids[4]]).toEqual([5, 'from-the-proxy']);
    expect((await get('/notes/1', ann)).headers['x-request-id']).toBeUndefined();
    for (const bad of [TRACE, traceparent.replace(TRACE, '0'.repeat(32)), `${traceparent}x`]) {
      await get('/notes/1').set('traceparent', bad);
      expect((await sink.events()).at(-1)).not.toHaveProperty('traceId');
    }
  });
});

test.each(ADAPTERS)(
  'on %s, an id that the app has put on the response stays, and is in the event',
  async (adapter) => {
    const { get, sink } = await startApp(adapter, {
      controllers: [Notes],
      before: (app) =>
        app.use((_: unknown, response: any, next: () => void) => {
          response.setHeader('X-Request-Id', 'the-apps');
          next();
        }),
    });
    expect((await get('/notes/1')).headers['x-request-id']).toBe('the-apps');
    expect((await sink.events()).at(-1)).toMatchObject({ requestId: 'the-apps' });
  },
);

test("the active span gives any event its trace id, and errorResponse has the request's id", async () => {
  const storage = new AsyncLocalStorage<any>();
  context.setGlobalContextManager({
    active: () => storage.getStore() ?? ROOT_CONTEXT,
    with: (active: unknown, work: () => unknown) => storage.run(active, work),
    disable: () => undefined,
  } as any);
  later(() => context.disable());
  const { tokens, sink } = await openCore();
  const span = { traceId: TRACE, spanId: '00f067aa0ba902b7', traceFlags: 1 };
  await context.with(trace.setSpanContext(ROOT_CONTEXT, span), () => tokens.issue({ id: 'ann' }));
  const error = await tokens.refresh('nonsense', { requestId: 'r1' }).catch((refusal) => refusal);
  expect((await sink.events()).map(({ traceId }) => traceId)).toEqual([TRACE, undefined]);
  expect(errorResponse(error).headers.get('x-request-id')).toBe('r1');
});

test("an outage shows in the store's calls and the mirror's age, and a failing sink in the drops", async () => {
  const { meter, scrape } = prometheus();
  const { store, faults } = faultyStore();
  const sinks = [{ write: () => Promise.reject(new Error('full')) }];
  const { core, tokens } = await openCore({}, { meter, store, audit: { sinks } });
  await tokens.issue({ id: 'ann' });
  await core.audit.flush();
  faults.down = true;
  expect(await outcome(tokens.issue({ id: 'ann' }))).toContain('auth_unavailable');
  const first = await scrape();
  await core.mirror.sync();
  expect(first.audit_dropped_total).toBe(1);
  expect(first['store_duration_count{outcome="success"}']).toBeGreaterThan(0);
  expect(first['store_duration_count{outcome="failure"}']).toBeGreaterThan(0);
  expect((await scrape()).revocations_age).toBeGreaterThan(first.revocations_age);
});

test("an app's own reasons cannot make series without end", async () => {
  const { meter, scrape } = prometheus();
  const { core } = await openCore({}, { meter });
  await times(1000, (index) => {
    const reason = index % 2 ? `user ${index}` : random().replace(/\d/g, (n) => 'ghijklmnop'[+n]);
    core.refusals.record(new AuthError('forbidden', { reason }), undefined);
  });
  const refusals = Object.entries(await scrape()).filter(([name]) => name.startsWith('refusals'));
  expect([refusals.length, refusals.reduce((sum, [, count]) => sum + count, 0)]).toEqual([
    301, 1000,
  ]);
});

test('a provider in place of a meter stops start-up', () => {
  const meter = prometheus().provider as any;
  expect(() => configured({}, { meter })).toThrow('meter must be an OpenTelemetry Meter');
});

test('doctor finds an audit file that cannot be written, and leaves no file behind', async () => {
  const folder = tempDir();
  const file = join(folder, 'audit.jsonl');
  writeFileSync(file, '');
  const paths = [file, join(folder, 'new/deep/audit.jsonl'), folder, join(file, 'a/audit.jsonl')];
  expect(await Promise.all(paths.map(auditFileFault))).toEqual([
    undefined,
    undefined,
    'it is a folder',
    'a file stands where its folder should be',
  ]);
  expect(readdirSync(folder)).toEqual(['audit.jsonl']);
  expect(
    await runCli(['doctor'], { env: { JWT_SECRET: SECRET, AUTH_AUDIT_FILE: folder } }),
  ).toMatchObject({ code: 1, out: expect.stringMatching(/fail +audit .* it is a folder/) });
});
