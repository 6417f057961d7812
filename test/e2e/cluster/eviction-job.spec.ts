import { afterAll, expect, it } from '@jest/globals';
import { Cluster } from '#registry-server/cluster/shared/cluster';
import { eventually } from '../../support/eventually.js';
import { FakeClock } from '../../support/fake-clock.js';
import { closeRegistries, startRegistry } from '../../support/registry-app.js';

afterAll(closeRegistries);

it('the eviction job spares an expired lease for as long as the cluster forbids evicting', async () => {
  const clock = new FakeClock();
  const cluster = { mayEvict: false, start: async () => {}, stop: async () => {}, peers: () => [] };
  const registry = await startRegistry({ clock, providers: [{ provide: Cluster, useValue: cluster }] });
  const { leases, running, table } = registry.core;
  await registry.register('APP', 'silent');
  for (let second = 0; second <= 90; second++) {
    clock.advance(1000);
    running.nowMs();
  }
  await eventually(() => expect([leases.expired.size, table.size]).toEqual([1, 1]));
  cluster.mayEvict = true;
  await eventually(() => expect(table.size).toBe(0));
});
