import { describe, expect, it } from '@jest/globals';
import { bridgedCluster, listedOn, pods } from '../../../../test/support/simulation/bridged-cluster.js';
import { SimulatedKubernetes } from '../../../../test/support/simulation/kubernetes.js';

const MESH = { a: 'bc', b: 'ac', c: 'ab' };

/** Three peers that bridge the Service shop/orders, which has the pod p1. The node `a` is its writer. */
async function threeNodes() {
  const cluster = bridgedCluster(MESH);
  const bridges = cluster.nodes.map((node) => cluster.start(node));
  await cluster.pass(4000);
  const changes: string[] = [];
  cluster.c.core.table.changes.subscribe(({ record, after }) =>
    changes.push(`${after ? '+' : '-'}${record.id.split(':')[0]}`),
  );
  cluster.kubernetes.put('shop/orders', pods('p1'));
  await cluster.pass(200);
  return { ...cluster, bridges, changes, writes: () => bridges.map(({ writes }) => writes) };
}

describe('several nodes that run the bridge', () => {
  it('make each write once and at once, and do not read Kubernetes again', async () => {
    const { c, kubernetes, bridges, changes, writes, pass } = await threeNodes();
    kubernetes.put('shop/orders', pods('p2'));
    await pass(25);
    expect(listedOn(c)).toEqual(['p2']);
    kubernetes.delete('shop/orders');
    await pass(3000);
    expect([changes, writes()]).toEqual([
      ['+p1', '+p2', '-p1', '-p2'],
      [4, 0, 0],
    ]);
    expect(bridges.map(({ lists }) => lists)).toEqual([1, 1, 1]);
  });

  it('take over from a writer whose watch has gone silent, which then undoes nothing', async () => {
    const { a, kubernetes, bridges, changes, writes, pass } = await threeNodes();
    bridges[0]!.isStale = true;
    kubernetes.put('shop/orders', pods('p2'));
    await pass(1500);
    expect(listedOn(a)).toEqual(['p2']);
    await pass(5000);
    expect([changes, writes()]).toEqual([
      ['+p1', '+p2', '-p1'],
      [1, 2, 0],
    ]);
  });

  it('do not let a writer that stood still act on the first part of its backlog', async () => {
    const { a, network, kubernetes, bridges, changes, pass } = await threeNodes();
    a.pause();
    for (const cut of ['ba', 'ca']) network.cuts.add(cut);
    kubernetes.put('shop/orders', {});
    bridges[0]!.isStale = true;
    await pass(2000);
    kubernetes.put('shop/orders', pods('p1'));
    await pass(500);
    a.resume();
    await pass(200);
    expect([listedOn(a), bridges[0]!.writes, changes]).toEqual([['p1'], 1, ['+p1', '-p1', '+p1']]);
  });

  it('do not let a node that cannot read Kubernetes undo anything', async () => {
    const { kubernetes, bridges, changes, pass } = await threeNodes();
    bridges[0]!.cut();
    kubernetes.delete('shop/orders');
    await pass(5000);
    expect(changes).toEqual(['+p1', '-p1']);
  });

  it('take over without the wait from a writer that is gone', async () => {
    const { a, c, kubernetes, writes, pass } = await threeNodes();
    a.kill();
    await pass(3000);
    kubernetes.put('shop/orders', pods('p1', 'p2'));
    await pass(100);
    expect(listedOn(c)).toEqual(['p1', 'p2']);
    await pass(2000);
    expect(writes()).toEqual([1, 1, 0]);
  });

  it('write nothing when one restarts, and keep a drain that was made on another', async () => {
    const { a, b, c, kubernetes, start, idOf, pass } = await threeNodes();
    c.core.registry.override('ORDERS', idOf('p1'), 'OUT_OF_SERVICE');
    await pass(100);
    a.kill();
    const restarted = start(a);
    await pass(3000);
    expect(restarted.writes).toBe(0);
    for (const state of [{}, pods('p1')]) {
      kubernetes.put('shop/orders', state);
      await pass(200);
    }
    expect(listedOn(b)).toEqual(['p1 OUT_OF_SERVICE']);
  });

  it('agree again after a partition in which each side wrote', async () => {
    const { nodes, network, kubernetes, changes, pass } = await threeNodes();
    for (const cut of ['ac', 'ca', 'bc', 'cb']) network.cuts.add(cut);
    kubernetes.put('shop/orders', pods('p2'));
    await pass(4000);
    network.cuts.clear();
    await pass(6000);
    kubernetes.put('shop/orders', pods('p3'));
    await pass(2000);
    expect(nodes.map((node) => listedOn(node))).toEqual([['p3'], ['p3'], ['p3']]);
    expect(changes.filter((change) => change === '+p1' || change === '-p3')).toEqual(['+p1']);
  });
});

describe('nodes that differ', () => {
  it('keep the instances of another Kubernetes cluster, also on a node without the bridge', async () => {
    const { a, b, c, kubernetes, start, pass } = bridgedCluster(MESH);
    const other = new SimulatedKubernetes('bbbbbbbb');
    kubernetes.put('shop/orders', pods('p1'));
    other.put('shop/orders', pods('p1', 'p2'));
    const bridges = [start(a), start(b, other)];
    c.start();
    await pass(100_000);
    expect([listedOn(c), bridges.map(({ writes }) => writes)]).toEqual([
      ['p1', 'p1', 'p2'],
      [1, 2],
    ]);
  });

  it('give the instances their new cluster tag after a rolling change of the URL', async () => {
    const { a, b, kubernetes, start, idOf, pass } = bridgedCluster({ a: 'b', b: 'a' });
    kubernetes.put('shop/orders', pods('p1'));
    for (const node of [a, b]) start(node);
    await pass(4000);
    for (const node of [b, a]) {
      node.kill();
      start(node, kubernetes, undefined, 'dddddddd');
      await pass(1500);
    }
    await pass(62_000);
    expect(b.core.registry.find('ORDERS', idOf('p1'))?.sid).toMatch(/^dddddddd-/);
  });

  it('take turns although they reach one cluster by different URLs', async () => {
    const { a, b, kubernetes, start, pass } = bridgedCluster({ a: 'b', b: 'a' });
    const bridges = [start(a), start(b, kubernetes, undefined, 'cccccccc')];
    await pass(4000);
    kubernetes.put('shop/orders', pods('p1'));
    await pass(3000);
    a.kill();
    kubernetes.delete('shop/orders');
    await pass(2000);
    expect([listedOn(b), bridges.map(({ writes }) => writes)]).toEqual([[], [1, 1]]);
  });
});
