import { describe, expect, it } from '@jest/globals';
import { movedToLane } from '#protocol';
import { anInstance } from '../../../../test/support/instances.js';
import { bridgedCluster, listedOn, pods } from '../../../../test/support/simulation/bridged-cluster.js';
import { addressOf } from '../../../../test/support/simulation/kubernetes.js';
import type { Rules } from '../../../../test/support/simulation/network.js';

/** One node that bridges the Service shop/orders, which has the pods p1 and p2. */
async function oneNode(rules: Rules = {}) {
  const cluster = bridgedCluster({ a: '' }, rules);
  cluster.kubernetes.put('shop/orders', pods('p1', 'p2'));
  const bridge = cluster.start(cluster.a);
  await cluster.pass(200);
  const put = async (...args: Parameters<typeof cluster.kubernetes.put>) => {
    cluster.kubernetes.put(...args);
    await cluster.pass(25);
  };
  const problems = () =>
    bridge.bridge.problems.all.map(({ service, kind }) => `${service.namespace} ${kind}`);
  return { ...cluster, bridge, put, problems, registry: cluster.a.core.registry };
}

describe('the bridge on one node', () => {
  it('lists the ready endpoints, and adds a new one before it removes an old one', async () => {
    const { a, put } = await oneNode();
    const seen: string[][] = [];
    a.core.table.changes.subscribe(() => seen.push(listedOn(a)));
    await put('shop/orders', { p2: { ready: false }, p3: {} });
    expect(seen).toEqual([['p1', 'p2', 'p3'], ['p2', 'p3'], ['p3']]);
  });

  it('keeps the leases alive without a write, also in an outage', async () => {
    const { a, bridge, pass } = await oneNode();
    bridge.cut();
    await pass(100_000);
    expect([listedOn(a), bridge.writes, a.core.leases.silentCount]).toEqual([['p1', 'p2'], 2, 0]);
  });

  it('keeps saved instances through a restart in an outage, and then removes a deleted Service', async () => {
    const { a, kubernetes, start, put, pass } = await oneNode();
    await put('shop/carts', pods('p3'));
    a.kill(true);
    kubernetes.delete('shop/orders');
    const bridge = start(a);
    bridge.cut();
    await pass(100_000);
    expect(listedOn(a)).toEqual(['p1', 'p2']);
    bridge.heal();
    await pass(600);
    expect([listedOn(a), listedOn(a, 'CARTS'), bridge.writes]).toEqual([[], ['p3'], 2]);
  });

  it('leaves the instances of a namespace that is no longer chosen to their leases', async () => {
    const { a, kubernetes, start, pass } = await oneNode();
    a.kill(true);
    start(a, kubernetes, ['staging']);
    await pass(5000);
    expect(listedOn(a)).toEqual(['p1', 'p2']);
    await pass(90_000);
    expect(listedOn(a)).toEqual([]);
  });

  it('keeps a drain while the pod is not ready, changes its labels or is replaced under its name', async () => {
    const { a, registry, idOf, put, pass } = await oneNode();
    registry.override('ORDERS', idOf('p1'), 'OUT_OF_SERVICE');
    await put('shop/orders', { p1: { ready: false } });
    expect(listedOn(a)).toEqual(['p1 DOWN']);
    await put('shop/orders', { p1: { labels: { version: '2' } } });
    expect(listedOn(a)).toEqual(['p1 OUT_OF_SERVICE']);
    await put('shop/orders', {});
    expect(listedOn(a)).toEqual([]);
    await put('shop/orders', pods('p1'));
    expect(listedOn(a)).toEqual(['p1 OUT_OF_SERVICE']);

    await put('shop/orders', { p1: { ready: false } });
    registry.removeOverride('ORDERS', idOf('p1'));
    await pass(25);
    expect(listedOn(a)).toEqual([]);
    await put('shop/orders', pods('p1'));
    expect(listedOn(a)).toEqual(['p1']);
  });

  it('does not let an override of UP keep a pod that is not ready', async () => {
    const { a, registry, idOf, put } = await oneNode();
    registry.override('ORDERS', idOf('p1'), 'UP');
    await put('shop/orders', { p1: { ready: false } });
    expect(listedOn(a)).toEqual([]);
  });

  it('keeps an edit of metadata until Kubernetes changes the instance, and undoes an eviction', async () => {
    const { a, registry, idOf, put } = await oneNode();
    registry.editMetadata('ORDERS', idOf('p1'), { weight: '3' });
    registry.cancel('ORDERS', idOf('p2'));
    await put('shop/orders', pods('p1', 'p2'));
    expect([listedOn(a), registry.find('ORDERS', idOf('p1'))?.metadata.weight]).toEqual([['p1', 'p2'], '3']);
    await put('shop/orders', { p1: { labels: { weight: '5' } } });
    expect(registry.find('ORDERS', idOf('p1'))?.metadata.weight).toBe('5');
  });

  it('lists a pod that registers itself once, in a lane too, and leaves other instances alone', async () => {
    const { a, registry, pass } = await oneNode();
    const own = (id: string, pod: string) =>
      anInstance({ app: 'ORDERS', id, ipAddr: addressOf(pod), port: 8080 });
    registry.register(own('own', 'p1'));
    registry.register(own('machine', 'p9'));
    await pass(25);
    expect(listedOn(a)).toEqual(['machine', 'own', 'p2']);
    registry.cancel('ORDERS', 'own');
    registry.register(movedToLane(own('preview', 'p2'), 'alice'));
    await pass(25);
    expect(listedOn(a)).toEqual(['machine', 'p1']);
  });

  it.each([
    [{ port: 9000 }, ['own', 'p1', 'p2']],
    [{ port: 0, metadata: { gRPC_port: '8080' } }, ['own', 'p2']],
    [{ port: 80, securePort: 8080, securePortEnabled: true }, ['own', 'p2']],
    [{ port: 8080, ipAddr: `::FFFF:${addressOf('p1')}` }, ['own', 'p2']],
  ])(
    "takes a registration with %j for a pod's own only if address and port match",
    async (fields, expected) => {
      const { a, registry, pass } = await oneNode();
      registry.register(anInstance({ app: 'ORDERS', id: 'own', ipAddr: addressOf('p1'), ...fields }));
      await pass(25);
      expect(listedOn(a)).toEqual(expected);
    },
  );

  it("passes a drain to the pod's own registration, and keeps the pod out for a minute after that ends", async () => {
    const { a, registry, idOf, put, pass } = await oneNode();
    registry.override('ORDERS', idOf('p1'), 'OUT_OF_SERVICE');
    registry.register(anInstance({ app: 'ORDERS', id: 'own', ipAddr: addressOf('p1'), port: 8080 }));
    await pass(25);
    expect(listedOn(a)).toEqual(['own OUT_OF_SERVICE', 'p2']);
    registry.cancel('ORDERS', 'own');
    await pass(59_000);
    expect(listedOn(a)).toEqual(['p2']);
    await put('shop/orders', pods('p1', 'same-address-1'));
    expect(listedOn(a)).toEqual(['same-address-1']);
    await pass(2000);
    expect(listedOn(a)).toEqual(['p1', 'same-address-1']);
  });

  it('joins the Services of one namespace under a name, and lists a shared pod once', async () => {
    const { a, kubernetes, put, pass, problems } = await oneNode();
    await put('shop/orders-next', pods('p2', 'p3'), { 'muster/name': 'orders' });
    expect([listedOn(a), problems()]).toEqual([['p1', 'p2', 'p3'], []]);
    kubernetes.delete('shop/orders');
    await pass(25);
    expect(listedOn(a)).toEqual(['p2', 'p3']);
  });

  it('moves the instances when a Service gets another name', async () => {
    const { a, put } = await oneNode();
    await put('shop/orders', pods('p1'), { 'muster/name': 'sales' });
    expect([listedOn(a), listedOn(a, 'SALES')]).toEqual([[], ['p1']]);
  });

  it('keeps a name for its namespace against an older Service, even while it has no pods', async () => {
    const { a, bridge, kubernetes, put, pass, problems } = await oneNode();
    await put('staging/carts', pods('p7'));
    await put('shop/orders', pods('p1', 'p2'), { 'muster/name': 'carts' });
    expect([listedOn(a, 'CARTS'), listedOn(a), problems()]).toEqual([['p7'], ['p1', 'p2'], ['shop clash']]);
    await put('staging/carts', {});
    expect(listedOn(a, 'CARTS')).toEqual([]);
    expect(bridge.logs).toEqual([
      expect.stringMatching(/shop\/orders .* CARTS, which the namespace staging/),
    ]);

    kubernetes.delete('staging/carts');
    await pass(500);
    expect([listedOn(a, 'CARTS'), listedOn(a), problems()]).toEqual([['p1', 'p2'], [], []]);
  });

  it('keeps a name for its namespace through a restart while it has no pods', async () => {
    const { a, kubernetes, start, put, pass } = await oneNode();
    await put('staging/carts', pods('p7'));
    await put('shop/orders', pods('p1'), { 'muster/name': 'carts' });
    await put('staging/carts', {});
    a.kill(true);
    start(a);
    await pass(200);
    kubernetes.put('staging/carts', pods('p8'));
    await pass(25);
    expect(listedOn(a, 'CARTS')).toEqual(['p8']);
  });

  it('keeps the old name of a Service whose new name is refused', async () => {
    const { a, put, problems } = await oneNode();
    await put('staging/orders', pods('p7'));
    await put('staging/carts', pods('p8'));
    await put('shop/orders', pods('p1'), { 'muster/name': 'carts' });
    expect([listedOn(a), problems()]).toEqual([['p1'], ['staging clash', 'shop clash']]);
  });

  it('keeps the instances of a Service that was created again until their successors are listed', async () => {
    const { a, kubernetes, start, pass } = await oneNode();
    a.kill(true);
    kubernetes.delete('shop/orders');
    kubernetes.put('shop/again', pods('p2', 'p3'), { 'muster/name': 'orders' });
    const bridge = start(a);
    bridge.late.add(kubernetes.keyOf('shop/again'));
    const sizes: number[] = [];
    a.core.table.changes.subscribe(() => sizes.push(listedOn(a).length));
    await pass(2000);
    bridge.heal();
    await pass(100);
    expect([listedOn(a), sizes]).toEqual([
      ['p2', 'p3'],
      [3, 4, 3, 2],
    ]);
  });

  it("lets a deleted Service's instances go if their successors need the room", async () => {
    const { a, kubernetes, start, pass } = await oneNode({ maxInstances: 4 });
    a.kill(true);
    kubernetes.delete('shop/orders');
    kubernetes.put('shop/again', pods('p3', 'p4'), { 'muster/name': 'orders' });
    const { bridge } = start(a);
    await pass(1000);
    expect([listedOn(a), bridge.isIdle]).toEqual([['p1', 'p2'], true]);
    await pass(15_000);
    expect(listedOn(a)).toEqual(['p3', 'p4']);
  });

  it("recognises a deleted Service across a restart, after the API server's URL has changed", async () => {
    const { a, kubernetes, start, pass } = await oneNode();
    for (const step of [() => {}, () => kubernetes.delete('shop/orders')]) {
      a.kill(true);
      step();
      start(a, kubernetes, undefined, 'dddddddd');
      await pass(1000);
    }
    expect(listedOn(a)).toEqual([]);
  });

  it('does not take away the labels of a pod that it has not read', async () => {
    const { registry, idOf, put } = await oneNode();
    await put('shop/orders', { p1: { labels: { version: '2' } } });
    await put('shop/orders', { p1: { isUnread: true } });
    expect(registry.find('ORDERS', idOf('p1'))?.metadata.version).toBe('2');
    registry.override('ORDERS', idOf('p1'), 'OUT_OF_SERVICE');
    await put('shop/orders', { p1: { isUnread: true, ready: false } });
    expect(registry.find('ORDERS', idOf('p1'))).toMatchObject({ status: 'DOWN', metadata: { version: '2' } });
  });

  it('gives a name that nobody has to the older Service, also if its namespace is read last', async () => {
    const { a, kubernetes, start, pass } = bridgedCluster();
    kubernetes.put('staging/orders', {});
    kubernetes.put('shop/orders', pods('p1'));
    const bridge = start(a);
    bridge.late.add('staging');
    await pass(200);
    bridge.heal();
    await pass(200);
    expect(listedOn(a)).toEqual([]);
  });

  it.each([{ 'muster/port': 'nope' }, { 'muster/name': 'a,b' }])(
    'keeps the ready instances and the name of a Service with the mistake %j',
    async (mistake) => {
      const { a, put, problems } = await oneNode();
      await put('staging/orders', pods('p7'));
      await put('shop/orders', pods('p2', 'p3'), mistake);
      expect([listedOn(a), problems()]).toEqual([['p2'], ['staging clash', 'shop invalid']]);
      await put('shop/orders', pods('p2', 'p3'));
      expect([listedOn(a), problems()]).toEqual([['p2', 'p3'], ['staging clash']]);
    },
  );

  it('reports a full registry, still removes instances, and catches up when there is room', async () => {
    const { a, registry, put, pass, problems } = await oneNode({ maxInstances: 6 });
    registry.register(anInstance({ app: 'OTHER', id: 'other' }));
    await put('shop/orders', pods('p2', 'p3', 'p4'));
    expect([listedOn(a), problems()]).toEqual([['p2', 'p3'], ['shop full']]);
    registry.cancel('OTHER', 'other');
    await pass(5100);
    expect([listedOn(a), problems()]).toEqual([['p2', 'p3', 'p4'], []]);
  });
});
