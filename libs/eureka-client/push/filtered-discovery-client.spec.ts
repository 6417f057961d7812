import { describe, expect, it } from '@jest/globals';
import { movedToLane } from '#protocol';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { anInstance } from '../../../test/support/instances.js';
import { CachedDiscoveryClient } from '../discovery/cached-discovery-client.js';
import { LocalRegistry } from '../discovery/local-registry.js';
import { FilteredDiscoveryClient } from './filtered-discovery-client.js';
import { ServiceFilter } from './service-filter.js';

describe('lookups in a registry that has a lane', () => {
  const local = new LocalRegistry(new FakeClock(), { onlyUp: true });
  const context = { self: () => ({ app: 'SHOP', id: '1' }), lastError: () => undefined };
  local.replace([anInstance(), movedToLane(anInstance({ id: 'laptop' }), 'alice')]);

  it('do not list the lane as a service', () => {
    expect(new CachedDiscoveryClient(local, context).getServices()).toEqual(['orders']);
  });

  it('find the lanes of a followed service, and do not follow more for the name of a lane', async () => {
    const filter = new ServiceFilter(['orders'], { log: () => {}, warn: () => {} });
    const client = new FilteredDiscoveryClient(local, context, filter);
    const ids = (name: string) => client.getInstances(name).map(({ instanceId }) => instanceId);
    expect(['orders', 'Orders--lane-alice', 'orders--lane-bob'].map(ids)).toEqual([
      ['orders-1'],
      ['laptop'],
      [],
    ]);
    await Promise.resolve();
    expect(filter.followed).toEqual(['orders']);
  });
});
