// What a meter adds to a guarded request. The difference is too small to time over a network.
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { Authenticator } from '../dist/esm/guards/authenticator.js';
import { HttpCall } from '../dist/esm/transports/http/http-call.js';
import { open } from './scale.mjs';
import { median, ratio, rotated } from './shared.mjs';

const [ROUNDS, CALLS] = [601, 2000];

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

async function contender(options) {
  const core = await open('memory:', 'metrics_', {}, options);
  const authenticator = new Authenticator(core.verifier, core.refusals);
  const environment = { authenticator, verifier: core.verifier };
  const header = `Bearer ${(await core.tokens.issue({ id: 'ann' })).accessToken}`;
  async function nanoseconds() {
    await core.mirror.sync();
    const requests = Array.from({ length: CALLS }, () => ({
      headers: { authorization: Buffer.from(header).toString() },
    }));
    const startedAt = performance.now();
    for (const request of requests)
      if (authenticator.authenticate(new HttpCall(environment, request), false).id !== 'ann')
        return undefined;
    return ((performance.now() - startedAt) * 1e6) / CALLS;
  }
  return { core, nanoseconds, times: [] };
}

export async function metricsCost() {
  const reader = new Reader();
  const meter = new MeterProvider({ readers: [reader] }).getMeter('bench');
  const all = [await contender({}), await contender({}), await contender({ meter })];
  for (let round = 0; round < ROUNDS; round++) {
    for (const { nanoseconds, times } of rotated(all, round)) {
      // A pause of the process sends a call to the store, and such a turn is taken again.
      let time;
      while (time === undefined) time = await nanoseconds();
      times.push(time);
    }
  }
  const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
  const accepted = metrics.find(({ descriptor }) => descriptor.name === 'gatehouse.accepted');
  if (accepted.dataPoints[0].value < ROUNDS * CALLS) throw new Error('Calls were not counted.');
  await Promise.all(all.map(({ core }) => core.close()));
  const [off, alsoOff, on] = all.map(({ times }) => times);
  return [
    median(off).toFixed(0),
    median(on).toFixed(0),
    `**${ratio(on, off).toFixed(3)}**`,
    ratio(alsoOff, off).toFixed(3),
  ];
}
