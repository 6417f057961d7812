// Tests of a caller that follows a split from a real registry, and of the metrics by which a canary is judged.
import { afterEach, describe, expect, it } from '@jest/globals';
import { metrics } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { DiscoveryHttp, DiscoveryMetrics } from '#discovery-client/index';
import { eventually } from '../../support/eventually.js';
import { closeAll, startClient } from '../../support/pushed-clients.js';
import { startRegistry } from '../../support/registry-app.js';
import { appWith, closeProviders, provider, REFUSING, status } from './providers.js';

afterEach(() => {
  metrics.disable();
  closeProviders();
  return closeAll();
});

async function fetchAll(app, calls: number, url = 'http://orders/') {
  const statuses = new Set<number>();
  for (let call = 0; call < calls; call++) {
    const response = await app.get(DiscoveryHttp).fetch(url);
    await response.text();
    statuses.add(response.status);
  }
  return [...statuses];
}

it.each([true, false])('a caller follows a release, with filter-only-up-instances=%s', async (onlyUp) => {
  const registry = await startRegistry();
  const providers = { 1: await provider(), 2: await provider() };
  for (const [version, { uri }] of Object.entries(providers)) {
    const port = { $: Number(new URL(uri).port), '@enabled': 'true' };
    await registry.register('ORDERS', version, { hostName: '127.0.0.1', port, metadata: { version } });
  }
  const { app, client } = await startClient(registry.url, {
    'eureka.client.filter-only-up-instances': onlyUp,
  });
  const callable = () => client.getInstances('orders').filter(({ status }) => status === 'UP');
  for (const percent of [10, 100, 0]) {
    const groups = [100 - percent, percent].map((share, n) => ({ value: `${n + 1}`, percent: share }));
    await registry.send('PUT', 'muster/splits/orders', { key: 'version', groups });
    await eventually(() =>
      expect(
        callable()
          .map(({ metadata }) => metadata['muster.split'])
          .sort(),
      ).toEqual(groups.filter((it) => it.percent > 0).map((it) => `version=${it.value}:${it.percent}`)),
    );
    const calls = percent === 10 ? 100 : 5;
    await fetchAll(app, calls);
    expect(providers[2].seen.splice(0)).toHaveLength((calls * percent) / 100);
  }

  const reason = 'because its split gives 0 %';
  const pinned = app.get(DiscoveryHttp).fetch('http://orders/', { metadata: { version: '2' } });
  await expect(pinned).rejects.toThrow(reason);
  await registry.send('DELETE', 'apps/ORDERS/1');
  await eventually(() => expect(callable()).toEqual([]));
  await expect(fetchAll(app, 1)).rejects.toThrow(reason);
});

describe("a caller's metrics", () => {
  class Reader extends MetricReader {
    async onForceFlush() {}
    async onShutdown() {}
  }

  /** Registers a meter provider, and returns a function that collects its metrics. */
  function startSdk() {
    const reader = new Reader();
    metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
    return async () =>
      (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((it) => it.metrics) as any[];
  }

  const inGroup = (uri: string, label: string) => ({ uri, metadata: { 'muster.split': label } });

  it("show a canary's failures that retries have hidden, in OpenTelemetry and in DiscoveryMetrics", async () => {
    const app = await appWith({
      orders: [
        inGroup((await provider()).uri, 'version=1:50'),
        inGroup((await provider(status(503))).uri, 'version=2:25'),
        inGroup(REFUSING, 'version=3:25'),
      ],
    });
    const collect = startSdk();
    expect(await fetchAll(app, 20, 'http://ORDERS/a/path')).toEqual([200]);

    const expected = [
      { group: 'version=1', outcome: 'succeeded', errorType: undefined, count: 20 },
      { group: 'version=2', outcome: 'failed', errorType: '503', count: 3 },
      { group: 'version=3', outcome: 'failed', errorType: 'refused', count: 3 },
    ];
    const attempts = app
      .get(DiscoveryMetrics)
      .snapshot()
      .attempts.sort((a, b) => a.group.localeCompare(b.group));
    expect(attempts).toEqual(
      expected.map((it) => ({ ...it, service: 'orders', totalSeconds: expect.any(Number) })),
    );
    const [{ descriptor, dataPoints }, ...others] = await collect();
    expect([descriptor.name, descriptor.unit, others, dataPoints.length]).toEqual([
      'muster.client.attempt.duration',
      's',
      [],
      3,
    ]);
    for (const { group, outcome, errorType, count, totalSeconds } of attempts) {
      const { attributes, value } = dataPoints.find((it) => it.attributes['muster.group'] === group);
      expect(attributes).toStrictEqual({
        'server.service.name': 'orders',
        'muster.group': group,
        'muster.outcome': outcome,
        ...(errorType && { 'error.type': errorType }),
      });
      expect([value.count, value.sum, value.buckets.boundaries[0]]).toEqual([count, totalSeconds, 0.005]);
    }
  });

  it('keep the calls in a lane apart from the group that took them', async () => {
    const app = await appWith({ orders: [inGroup((await provider()).uri, 'version=1:100')] });
    await (await app.get(DiscoveryHttp).fetch('http://orders/', { lane: 'alice' })).text();
    expect(app.get(DiscoveryMetrics).snapshot().attempts).toMatchObject([{ group: 'lane', count: 1 }]);
  });

  it('reach a provider that is registered after the first call, and the one that replaces it', async () => {
    const app = await appWith({ orders: [(await provider(status(404))).uri] });
    await fetchAll(app, 1);
    for (const count of [1, 2]) {
      metrics.disable();
      const collect = startSdk();
      await fetchAll(app, count);
      expect((await collect())[0].dataPoints).toMatchObject([
        {
          attributes: { 'muster.group': 'none', 'muster.outcome': 'rejected', 'error.type': '404' },
          value: { count },
        },
      ]);
    }
  });
});
