import { createSecretKey } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { expect, test } from '@jest/globals';
import { Webhook as Receiver } from 'standardwebhooks';
import { faultyStore, openCore } from '../../../../test/support/core.js';
import {
  captureLogs,
  OTHER_SECRET,
  outcome,
  SECRET,
  serve,
  times,
  until,
} from '../../../../test/support/tools.js';
import { Webhook } from './webhook.js';

test.each([
  [true, () => 'old-key'],
  [true, () => undefined],
  [false, (index: number) => `random${index}`],
])('a spike is one alert over two instances (key change: %s)', async (likelyKeyChange, kid) => {
  const one = await openCore();
  const two = await openCore({}, { store: one.store, clock: one.clock });
  const fail = (count: number) =>
    times(count, async (index) => {
      const token = await one.signed({}, { key: OTHER_SECRET, header: { kid: kid(index) } });
      for (const { tokens } of [one, two]) await outcome(tokens.verify(token));
    });
  const alerts = async () =>
    (
      await Promise.all(
        [one, two].map(({ core, sink }) =>
          sink
            .events()
            .then(() => core.audit.flush())
            .then(() => sink.events('alert.signature_failures')),
        ),
      )
    ).flat();
  await fail(19);
  one.clock.advance('1m');
  await fail(19);
  expect(await alerts()).toEqual([]);
  await fail(500);
  expect(await alerts()).toMatchObject([{ likelyKeyChange }]);
  one.clock.advance('30m');
  await fail(20);
  expect(await alerts()).toHaveLength(2);
});

test.each(['unknown_key', 'token_expired', 'token_revoked'])(
  'a minted token that starts failing with %s is one alert',
  async (reason) => {
    const before = await openCore();
    const { accessToken, sessionId } = await before.tokens.mint({
      subject: 'ci',
      expiresIn: '1d',
      operator: 'ops',
    });
    const { tokens, sink, clock, store } = await openCore(
      { JWT_SECRET: reason === 'unknown_key' ? OTHER_SECRET : SECRET },
      { store: before.store, clock: before.clock },
    );
    if (reason === 'token_expired') clock.advance('30d');
    if (reason === 'token_revoked') await tokens.revokeUser('ci');
    await store.prune(clock.now());
    await times(5, () => outcome(tokens.verify(accessToken)));
    await until(async () => (await sink.events('alert.service_token_failing')).length);
    expect(await sink.events('alert.service_token_failing')).toMatchObject([
      { subject: 'ci', sessionId, reason, ...(reason !== 'token_revoked' && { operator: 'ops' }) },
    ]);
  },
);

test('forgeries of a minted token raise no such alert, and cost few store reads', async () => {
  const { store, faults } = faultyStore();
  const { tokens, sink, signed } = await openCore({}, { store });
  const { sessionId } = await tokens.mint({ subject: 'ci', expiresIn: '1d', operator: 'ops' });
  await times(200, async (jti) =>
    outcome(
      tokens.verify(
        await signed({ token_use: 'service', sid: sessionId, jti }, { key: OTHER_SECRET }),
      ),
    ),
  );
  await sink.events();
  expect(await sink.events('alert.service_token_failing')).toEqual([]);
  expect(faults.calls.filter((name) => name === 'findSession')).toHaveLength(10);
});

test('the store remembers the signing key, and health reports on both', async () => {
  const logs = captureLogs();
  const { store, faults } = faultyStore();
  const start = async (settings: any) => {
    const instance = await openCore(settings, { store });
    await instance.core.keyMemory.remember();
    return {
      ...instance,
      types: (await instance.sink.events()).map(({ type }) => type),
      health: async () => (await instance.core.health.check()).auth,
    };
  };
  const first = await start({});
  expect([first.types, (await start({})).types]).toEqual([[], []]);
  expect(await first.health()).toMatchObject({
    status: 'up',
    key: 'ok',
    store: 'up',
    revocations: 'fresh',
  });
  expect((await start({ JWT_SECRET: OTHER_SECRET, JWT_PREVIOUS_SECRETS: SECRET })).types).toEqual([
    'key.rotated',
  ]);
  expect([logs, await first.health()]).toMatchObject([[], { status: 'up', key: 'differs' }]);
  expect((await start({})).types).toEqual(['key.changed']);
  expect(logs).toEqual([expect.stringContaining('The signing key has changed')]);
  faults.down = true;
  expect(await first.health()).toMatchObject({
    status: 'down',
    store: 'down',
    revocations: 'fresh',
  });
});

test.each([
  [2, []],
  [99, ['the endpoint answered 500']],
])(
  'a webhook that fails %i times is retried under one id, each time signed',
  async (failures, givenUp) => {
    const received: any[] = [];
    const receiver = new Receiver(Buffer.from(SECRET).toString('base64'));
    const url = await serve(async (request, response) => {
      received.push({
        id: request.headers['webhook-id'],
        payload: receiver.verify(await text(request), request.headers as any),
      });
      response.writeHead(received.length > failures ? 204 : 500).end();
    });
    const { core, clock, sink } = await openCore();
    const webhook = new Webhook(
      { url, key: createSecretKey(SECRET, 'utf8') },
      core.audit,
      clock,
      [1, 2, 4],
    );
    const event = { type: 'key.changed', time: 'now', outcome: 'failure' } as const;
    webhook.send(event);
    await until(() => received.length === Math.min(failures + 1, 4));
    await webhook.stop();
    expect(new Set(received.map((delivery) => JSON.stringify(delivery))).size).toBe(1);
    expect(received[0].payload).toEqual({ type: 'key.changed', timestamp: 'now', data: event });
    expect((await sink.events('webhook.failed')).map(({ detail }) => detail)).toEqual(givenUp);
  },
);
