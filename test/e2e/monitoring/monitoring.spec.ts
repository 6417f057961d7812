import { afterEach, describe, expect, it } from '@jest/globals';
import { Cluster } from '#registry-server/cluster/shared/cluster';
import { HealthChecks } from '#registry-server/telemetry/health-checks';
import { EventLog } from '#registry-server/monitoring/event-log';
import { MAX_APPLICATION_SERIES } from '#registry-server/monitoring/registry-metrics';
import { eventually } from '../../support/eventually.js';
import { FakeClock } from '../../support/fake-clock.js';
import { anInstance } from '../../support/instances.js';
import { closeRegistries, type RegistryApp, startRegistry } from '../../support/registry-app.js';

afterEach(closeRegistries);

const get = (registry: RegistryApp, path: string) => registry.send('GET', `../${path}`);
const scrape = async (registry: RegistryApp) => (await get(registry, 'actuator/prometheus')).text.split('\n');

function pass({ core }: RegistryApp, clock: FakeClock, seconds: number) {
  for (let second = 0; second < seconds; second++) {
    clock.advance(1000);
    core.evictor.sweepOnce();
  }
}

describe('health', () => {
  it('is live but not ready until the node has its copy, and shows its peers in the metrics', async () => {
    let finish = () => {};
    const peer = {
      url: 'http://peer.example/eureka/',
      reachable: false,
      lagMs: 1500,
      queued: 3,
      sent: 9,
      dropped: 1,
    };
    const start = () =>
      new Promise<void>((resolve) => {
        finish = resolve;
      });
    const useValue = { mayEvict: true, start, stop: async () => {}, peers: () => [peer] };
    const registry = await startRegistry({ providers: [{ provide: Cluster, useValue }] });
    expect(await get(registry, 'actuator/health/liveness')).toMatchObject({
      status: 200,
      text: '{"status":"UP"}',
    });
    expect(await get(registry, 'actuator/health/readiness')).toMatchObject({
      status: 503,
      text: '{"status":"OUT_OF_SERVICE"}',
    });
    expect((await get(registry, 'actuator/health')).status).toBe(503);
    expect(await scrape(registry)).toEqual(
      expect.arrayContaining([
        'muster_ready 0',
        `muster_peer_up{peer="${peer.url}"} 0`,
        `muster_peer_lag_seconds{peer="${peer.url}"} 1.5`,
        `muster_peer_sent_writes_total{peer="${peer.url}"} 9`,
      ]),
    );
    finish();
    await eventually(async () => expect((await get(registry, 'actuator/health/readiness')).status).toBe(200));
  });

  it('stays UP with a degraded part, below any base path', async () => {
    const keys = {
      'server.servlet.context-path': '/registry',
      'management.endpoints.web.base-path': '/manage',
    };
    const registry = await startRegistry({ keys });
    registry.app.get(HealthChecks).add('disk', () => ({ ok: false, details: { error: 'full' } }));
    expect(await registry.json('../manage/health')).toMatchObject({
      status: 'UP',
      groups: ['liveness', 'readiness'],
      components: {
        readinessState: { status: 'UP' },
        disk: { status: 'DEGRADED', details: { error: 'full' } },
      },
    });
    expect((await registry.json('../manage/info')).build.name).toBe('nest-muster');
  });
});

describe('metrics and the log', () => {
  it('follow the life of a fleet', async () => {
    const clock = new FakeClock();
    const registry = await startRegistry({ clock });
    registry.logs.length = 0;
    await registry.register('ORDERS', 'a');
    await registry.register('ORDERS', 'b');
    await registry.register('BILLING', 'c', { status: 'STARTING' });
    await registry.send('PUT', 'apps/ORDERS/a');
    await registry.send('PUT', 'apps/ORDERS/nobody');
    await registry.send('PUT', 'apps/ORDERS/a/status?value=OUT_OF_SERVICE');
    await registry.send('PUT', 'apps/ORDERS/b/metadata?token=hush&a%0Ab=1');
    await registry.listed();
    expect(await scrape(registry)).toEqual(
      expect.arrayContaining([
        'eureka_server_instances{application="ORDERS",status="UP"} 1',
        'eureka_server_instances{application="ORDERS",status="OUT_OF_SERVICE"} 1',
        'eureka_server_instances{application="BILLING",status="UP"} 0',
        'muster_registrations_total{origin="local"} 3',
        'muster_renewals_total{origin="local"} 1',
        'muster_not_found_total{operation="renew"} 1',
        'muster_overridden_instances 1',
        'muster_renewal_threshold 5',
        'muster_cache_reads_total{document="all",result="miss"} 1',
      ]),
    );

    await registry.send('DELETE', 'apps/ORDERS/a/status');
    await registry.send('DELETE', 'apps/ORDERS/a', undefined, { 'x-netflix-discovery-replication': 'true' });
    await registry.send('DELETE', 'apps/ORDERS/b');
    pass(registry, clock, 91);
    const lines = await scrape(registry);
    expect(lines.filter((line) => line.includes('eureka_server_instances'))).toEqual([]);
    expect(lines).toEqual(
      expect.arrayContaining([
        'muster_cancellations_total{origin="peer"} 1',
        'muster_evictions_total{origin="local"} 1',
        'muster_overridden_instances 0',
      ]),
    );
    expect(registry.logs.filter((line) => /^[A-Z]+\//.test(line))).toEqual([
      'ORDERS/a registered as UP by 127.0.0.1.',
      'ORDERS/b registered as UP by 127.0.0.1.',
      'BILLING/c registered as STARTING by 127.0.0.1.',
      'ORDERS/a was overridden to OUT_OF_SERVICE by 127.0.0.1.',
      'ORDERS/b had its metadata edited by 127.0.0.1: token, a\\u000ab.',
      'ORDERS/a had its override removed by 127.0.0.1, and is UP.',
      'ORDERS/a was cancelled through the peer 127.0.0.1.',
      'ORDERS/b was cancelled by 127.0.0.1.',
      'BILLING/c was evicted: no renewal for 90 s.',
    ]);
  });

  it('tell when self-preservation starts and ends', async () => {
    const clock = new FakeClock();
    const registry = await startRegistry({ clock, keys: { 'eureka.server.metrics.enabled': false } });
    const ids = ['a', 'b', 'c', 'd', 'e'];
    for (const id of ids) registry.core.registry.register(anInstance({ id }));
    pass(registry, clock, 60);
    await eventually(() => expect(registry.logs.join()).toContain('is on: 5 of 5 instances are silent'));
    const lines = await scrape(registry);
    expect(lines).toContain('muster_self_preservation_active 1');
    expect(lines.join()).not.toContain('eureka_server_instances');
    for (const id of ids) registry.core.registry.renew('ORDERS', id);
    await eventually(() => expect(registry.logs.join()).toContain('is off: 0 of 5 instances are silent'));
  });

  it('stay bounded under a flood, which does not hide an override', async () => {
    const registry = await startRegistry({ clock: new FakeClock() });
    for (let n = 0; n < MAX_APPLICATION_SERIES + 7; n++) {
      registry.core.registry.register(anInstance({ app: `APP-${n}`, id: 'a' }));
    }
    await registry.send('PUT', 'apps/APP-1/a/status?value=DOWN');
    registry.app.get(EventLog).summarise();
    expect(registry.logs.filter((line) => line.includes('registered as'))).toHaveLength(500);
    expect(registry.logs.join()).toMatch(/APP-1\/a was overridden to DOWN.*left out 4507 registrations/);
    const lines = (await scrape(registry)).filter((line) => line.includes('eureka_server_instances'));
    expect(lines.at(-1)).toBe('eureka_server_instances{application="other",status="UP"} 7');
    expect(lines.filter((line) => line.startsWith('#'))).toHaveLength(2);
    expect(lines.filter((line) => line.includes('"UP"'))).toHaveLength(MAX_APPLICATION_SERIES + 1);
  });
});
