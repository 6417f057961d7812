import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { INSTANCE_STATUSES, StatusCounts, type Instance } from '#protocol';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { anInstance } from '../../../test/support/instances.js';
import { ClientSettings } from '../settings/client-settings.js';
import { InMemoryDiscoveryClient } from '#discovery-client/testing/in-memory-discovery-client';
import { fromBackup } from './backup-registry.js';
import { CachedDiscoveryClient } from './cached-discovery-client.js';
import { LocalRegistry } from './local-registry.js';
import { Discovery, inRemoteRegion } from './discovery.js';
import { RegistryFetcher } from './registry-fetcher.js';

const instance = (id, changes: Partial<Instance> = {}) => anInstance({ id, registeredAt: 1, ...changes });

function hashOf(instances: Instance[]) {
  const counts = new StatusCounts();
  for (const { status } of instances) counts.move(undefined, status);
  return counts.hash;
}

/** Builds a client that polls a fake registry. A test controls that registry by editing the returned object `remote`. */
function setUp(changes: Partial<ClientSettings> = {}) {
  const settings = Object.assign(new ClientSettings(), changes);
  const clock = new FakeClock();
  const remote = { listed: [] as Instance[], delta: [] as Instance[] | undefined, node: 'a', down: false };
  const calls: string[] = [];
  const lines: string[] = [];
  const answer = async (call, instances) => {
    calls.push(call);
    if (remote.down) throw new Error('down');
    const document = { version: 1, hash: hashOf(remote.listed), applications: [{ name: '', instances }] };
    return instances && { server: { href: remote.node }, document };
  };
  const api = {
    fetchAll: () => answer('full', remote.listed),
    fetchDelta: () => answer('delta', remote.delta),
    fetchVip: (vip) => answer(`vip ${vip}`, remote.listed),
  };
  const local = new LocalRegistry(clock, {
    onlyUp: settings.filterOnlyUpInstances,
    isRemote: inRemoteRegion(settings),
  });
  const client = new CachedDiscoveryClient(local, {
    self: () => instance('self'),
    lastError: () => undefined,
  });
  const fetcher = new RegistryFetcher(api, local, settings, clock, {
    log: (line) => lines.push(line),
    warn() {},
  });
  const poll = (listed = remote.listed, delta = remote.delta) => {
    Object.assign(remote, { listed, delta });
    calls.length = 0;
    return fetcher.refresh();
  };
  const ids = (service = 'orders') =>
    client
      .getInstances(service)
      .map(({ instanceId }) => instanceId)
      .sort();
  return { clock, remote, calls, lines, local, client, fetcher, poll, ids };
}

describe('lookups', () => {
  it('finds by VIP, else by secure VIP, else by application, in any case', async () => {
    const { poll, ids, client } = setUp();
    await poll([
      instance('main', { vipAddress: 'Orders, shop', secureVipAddress: 'safe' }),
      instance('canary', { vipAddress: 'canary' }),
      instance('bill', { app: 'BILLING', vipAddress: 'http://bill.example' }),
      instance('idle', { app: 'IDLE', status: 'DOWN' }),
    ]);
    expect(
      ['ORDERS', 'shop', 'safe', 'canary', 'Billing', 'idle', '__proto__'].map((name) => ids(name).join()),
    ).toEqual(['main', 'main', 'main', 'canary', 'bill', '', '']);
    expect(client.getServices()).toEqual(['billing', 'orders']);
  });

  it('loses no instance to a caller who takes one out of the list', async () => {
    const { poll, client, ids } = setUp();
    await poll([instance('a'), instance('b')]);
    const fixed = new InMemoryDiscoveryClient({ orders: ['http://a.example', 'http://b.example'] });
    for (const discovery of [client, fixed]) {
      expect(discovery.getInstances('orders').shift()).toBeDefined();
      expect(discovery.getInstances('orders')).toHaveLength(2);
      expect(discovery.getInstances('none').shift()).toBeUndefined();
      discovery.getInstances('none').push(...discovery.getInstances('orders'));
    }
    expect(ids('none')).toEqual([]);
  });

  it('describes an instance as a caller needs it', async () => {
    const { poll, client } = setUp({ filterOnlyUpInstances: false });
    await poll([
      instance('a', {
        hostName: '2001:db8::1',
        securePortEnabled: true,
        status: 'DOWN',
        metadata: { zone: 'z' },
      }),
    ]);
    expect(client.getInstances('orders')).toMatchObject([
      {
        serviceId: 'ORDERS',
        uri: 'https://[2001:db8::1]:443',
        port: 443,
        secure: true,
        zone: 'z',
        status: 'DOWN',
      },
    ]);
  });

  it('uses a remote region only while the own one has no instance that is UP', async () => {
    const { poll, ids } = setUp({ fetchRemoteRegionsRegistry: ['eu-west-1'] });
    const far = instance('far', {
      dataCenter: { name: 'Amazon', metadata: { 'availability-zone': 'eu-west-1a' } },
    });
    await poll([instance('near'), far]);
    expect(ids()).toEqual(['near']);
    await poll([instance('near', { status: 'DOWN' }), far]);
    expect(ids()).toEqual(['far']);
  });

  it('takes an instance out of rotation when a delta says OUT_OF_SERVICE, and back when it is UP', async () => {
    const { poll, client, local, calls } = setUp();
    const seen: number[] = [];
    let completed = false;
    await poll([instance('a')]);
    client.watch('ORDERS').subscribe({
      next: ({ length }) => seen.push(length),
      complete: () => {
        completed = true;
      },
    });
    for (const status of ['OUT_OF_SERVICE', 'OUT_OF_SERVICE', 'UP'] as const) {
      await poll([instance('a', { status })], [instance('a', { status, actionType: 'MODIFIED' })]);
      expect(calls).toEqual(['delta']);
    }
    local.close();
    expect([seen, completed]).toEqual([[1, 0, 1], true]);
  });

  it('returns the same array until the service changes', async () => {
    const { poll, client } = setUp({ disableDelta: true });
    await poll([instance('a')]);
    const before = client.getInstances('orders');
    await poll([
      instance('a', { lastRenewedAt: 5 }),
      instance('b', { status: 'STARTING' }),
      instance('c', { app: 'X' }),
    ]);
    expect(client.getInstances('orders')).toBe(before);
    await poll([instance('a', { metadata: { weight: '2' } })]);
    expect(client.getInstances('orders')[0].metadata).toEqual({ weight: '2' });
  });

  it("sees no change in a delta that repeats an instance's history", async () => {
    const { poll, client } = setUp();
    await poll([instance('a')]);
    const before = client.getInstances('orders');
    await poll(
      undefined,
      ['STARTING', 'UP'].map((status) => instance('a', { status, actionType: 'ADDED' })),
    );
    expect(client.getInstances('orders')).toBe(before);
  });

  it('tells of refreshes and of changes to the own status in the registry', async () => {
    const { poll, client } = setUp();
    const events: unknown[] = [];
    client.events$.subscribe((event) => events.push(event));
    await poll([instance('self')]);
    await poll();
    expect(events).toEqual([
      { type: 'cache-refreshed' },
      { type: 'remote-status-changed', previous: 'UNKNOWN', current: 'UP' },
      { type: 'cache-refreshed' },
    ]);
  });
});

describe('fetching', () => {
  it('fetches in full when a delta leaves the wrong hash, and can say so', async () => {
    const { poll, calls, ids, lines } = setUp({ logDeltaDiff: true });
    await poll([instance('a'), instance('b'), instance('c')]);
    await poll([instance('a'), instance('d')]);
    expect([calls, ids()]).toEqual([
      ['delta', 'full'],
      ['a', 'd'],
    ]);
    expect(lines).toEqual([expect.stringMatching(/"UP_3_".*"UP_2_".*changed 1 instances and lacked 2/)]);
  });

  it.each([
    [
      'deltas are withheld',
      ({ remote }) => {
        remote.delta = undefined;
      },
      ['delta', 'full'],
    ],
    [
      'another node answers',
      ({ remote }) => {
        remote.node = 'b';
      },
      ['delta', 'full'],
    ],
    ['the last poll is older than the deltas', ({ clock }) => clock.advance(180_000), ['full']],
    ['something else has fed the copy', ({ fetcher }) => fetcher.forget(), ['full']],
  ])('fetches in full when %s', async (_name, change, expected) => {
    const parts = setUp();
    await parts.poll([instance('a')]);
    change(parts);
    await parts.poll();
    expect(parts.calls).toEqual(expected);
  });

  it('keeps the copy through an outage of any length', async () => {
    const { poll, remote, clock, local, ids } = setUp();
    await poll([instance('a')]);
    remote.down = true;
    clock.advance(86_400_000);
    await expect(poll()).rejects.toThrow('down');
    local.expire();
    expect(ids()).toEqual(['a']);
  });

  it('leaves the copy alone once it is aborted', async () => {
    const { fetcher, remote, ids } = setUp();
    remote.listed = [instance('a')];
    await expect(fetcher.refresh(AbortSignal.abort())).rejects.toThrow('aborted');
    expect(ids()).toEqual([]);
  });

  it('keeps instances for one lease after the registry restarts empty, but applies announced removals', async () => {
    const { poll, ids, clock, local, calls } = setUp();
    await poll(['back', 'cancelled', 'dead'].map((id) => instance(id)));
    await poll([]);
    expect(ids()).toEqual(['back', 'cancelled', 'dead']);

    const back = instance('back', { registeredAt: 2, actionType: 'ADDED' });
    await poll([back], [back, instance('cancelled', { actionType: 'DELETED' })]);
    expect([calls, ids()]).toEqual([['delta'], ['back', 'dead']]);
    local.replace([back]);
    clock.advance(89_999);
    local.expire();
    expect(ids()).toEqual(['back', 'dead']);
    clock.advance(1);
    local.expire();
    expect(ids()).toEqual(['back']);
  });

  it('keeps them too when others have registered again before the first poll after the restart', async () => {
    const { poll, ids, calls } = setUp();
    await poll([instance('quick'), instance('slow')]);
    const early = ['quick', 'new'].map((id) => instance(id, { registeredAt: 2, actionType: 'ADDED' }));
    await poll(early, early);
    expect([calls, ids()]).toEqual([
      ['delta', 'full', 'delta'],
      ['new', 'quick', 'slow'],
    ]);
  });

  it('drops the backup instances of a service as soon as the registry lists that service', async () => {
    const { poll, ids, local } = setUp();
    local.replace(
      ['orders', 'billing'].map((serviceId) => fromBackup({ serviceId, host: 'old.example', port: 80 })),
    );
    await poll([instance('a')]);
    expect([ids(), ids('billing')]).toEqual([['a'], ['old.example:80']]);
  });

  it('drops the last instance of a single VIP at once when its removal was announced', async () => {
    const { poll, ids, calls } = setUp({ registryRefreshSingleVipAddress: 'orders' });
    await poll([instance('a')]);
    await poll();
    expect(calls).toEqual(['vip orders']);
    await poll(
      [],
      [instance('a', { actionType: 'DELETED' }), instance('b', { app: 'X', actionType: 'ADDED' })],
    );
    expect([ids(), ids('x')]).toEqual([[], []]);
  });

  it('equals the registry after any mix of changes and snapshots', () => {
    const change = fc.record({
      id: fc.constantFrom('a', 'b', 'c'),
      app: fc.constantFrom('X', 'Y'),
      vipAddress: fc.constantFrom('v', 'w', 'v,w'),
      status: fc.constantFrom(...INSTANCE_STATUSES, 'UP', 'UP'),
      actionType: fc.constantFrom('ADDED', 'MODIFIED', 'DELETED'),
    });
    const property = fc.property(fc.array(fc.tuple(fc.array(change), fc.boolean())), (rounds) => {
      const { local, ids } = setUp();
      const model = new Map<string, Instance>();
      for (const [changes, bySnapshot] of rounds) {
        const delta = changes.map((each) => anInstance(each));
        for (const each of delta)
          if (each.actionType === 'DELETED') model.delete(each.app + each.id);
          else model.set(each.app + each.id, each);
        if (bySnapshot) local.replace([...model.values()], { mayHaveRestarted: false });
        else local.apply(delta);
        const up = [...model.values()].filter(({ status }) => status === 'UP');
        expect(local.hash).toBe(hashOf([...model.values()]));
        expect(ids('v')).toEqual(
          up
            .filter(({ vipAddress }) => vipAddress!.includes('v'))
            .map(({ id }) => id)
            .sort(),
        );
        expect(ids('x')).toEqual(
          up
            .filter(({ app }) => app === 'X')
            .map(({ id }) => id)
            .sort(),
        );
      }
    });
    fc.assert(property, { seed: 4, numRuns: 60 });
  });
});

describe('a large update', () => {
  const many = (app, count, changes = {}) =>
    Array.from({ length: count }, (_, n) => instance(`${app}-${n}`, { app, vipAddress: app, ...changes }));

  /** Builds a copy whose clock advances a millisecond at every reading, so that a large update yields very often. */
  function slowCopy() {
    let now = 0;
    return new LocalRegistry({ wallMs: () => now, monotonicMs: () => now++ }, { onlyUp: true });
  }

  it('takes many turns, and lookups see none of it until they see all of it', async () => {
    const local = slowCopy();
    local.replace(many('OLD', 3));
    const seen: string[] = [];
    const look = () =>
      `${local.applications()} ${local.instancesOf('old').length} ${local.instancesOf('new').length}`;
    let isDone = false;
    local.updates$.subscribe(() => {
      isDone = true;
    });
    const replaced = local.replace([...many('OLD', 5), ...many('NEW', 1500)]);
    while (!isDone) {
      seen.push(look());
      await new Promise(setImmediate);
    }
    expect(seen.length).toBeGreaterThan(100);
    expect([...new Set(seen), look()]).toEqual(['old 3 0', 'new,old 5 1500']);
    expect(await replaced).toEqual({ changed: 1502, removed: 0, retained: 0 });
  });

  it('is waited for at start-up, when it ends the first poll', async () => {
    const local = slowCopy();
    const firstFetch = {
      // Like a stream that has caught up, this begins a large update and resolves without waiting for it.
      async start() {
        void local.replace(many('NEW', 1500));
      },
    };
    const poller = { stop() {} };
    const discovery = new Discovery({ local, poller, firstFetch, settings: new ClientSettings() });
    await discovery.start(10_000).finally(() => discovery.stop());
    expect(local.instancesOf('new')).toHaveLength(1500);
  });

  it('is not overtaken by a small one that follows it', async () => {
    const local = slowCopy();
    void local.apply(many('NEW', 1500, { actionType: 'ADDED' }));
    await local.apply([{ app: 'NEW', id: 'NEW-1499', actionType: 'DELETED' }]);
    expect([local.hash, local.statusOf('NEW', 'NEW-1499')]).toEqual(['UP_1499_', 'UNKNOWN']);
    expect(local.apply([])).toBeUndefined();
  });
});
