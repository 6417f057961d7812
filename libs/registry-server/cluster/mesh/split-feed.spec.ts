import { describe, expect, it } from '@jest/globals';
import { anInstance } from '../../../../test/support/instances.js';
import { plan, running } from '../../../../test/support/simulation/clusters.js';
import type { Network, SimulatedNode } from '../../../../test/support/simulation/network.js';
import { canary, setCanary, splitOn, splitRecordsOn } from '../../../../test/support/split-records.js';
import { MAX_SPLITS } from '../../registry/split-table.js';
import { EXCHANGE_PATH } from '../shared/peer-protocol.js';
import { SPLIT_PAGE_CHARS } from './split-feed.js';

const TEN = 'version=1:90 version=2:10';

/** Passes every exchange that `node` answers through `edit`, once as the request and once as the reply. */
function intercept(network: Network, node: SimulatedNode, edit: (message: any) => void) {
  const edited = (text: string) => {
    const message = JSON.parse(text);
    edit(message);
    return JSON.stringify(message);
  };
  network.others.set(node.name, (request) =>
    request.path === EXCHANGE_PATH
      ? { text: edited(node.serve({ ...request, body: edited(request.body!) }).text) }
      : node.serve(request),
  );
}

/** Collects the size of each page of splits that a node is sent or replies with. */
function pagesOf(network: Network) {
  const sizes: number[] = [];
  for (const node of network.nodes.values())
    intercept(
      network,
      node,
      ({ splits }) => splits.records.length && sizes.push(JSON.stringify(splits).length),
    );
  return sizes;
}

const fill = ({ core }: SimulatedNode, prefix: string) => {
  for (let n = 0; n < MAX_SPLITS; n++) setCanary(core, 10, `${prefix}-${n}`);
};

describe('splits among peers', () => {
  it.each([
    ['a full mesh', { a: 'abc', b: 'abc', c: 'abc' }, 75],
    ['a one-way ring', { a: 'b', b: 'c', c: 'a' }, 125],
    ['a chain that leads away from the writer', { a: 'b', b: 'c', c: 'd', d: '' }, 175],
    ['a chain that leads towards the writer', { a: '', b: 'a', c: 'b', d: 'c' }, 900],
  ])('pass along %s at once, and then rest', async (_, graph, withinMs) => {
    const { network, nodes, a, pass } = await running(graph);
    for (const percent of [10, undefined]) {
      setCanary(a.core, percent);
      await pass(withinMs);
      expect(nodes.map(({ core }) => splitOn(core))).toEqual(nodes.map(() => percent && TEN));
      await pass(2000);
    }
    const pages = pagesOf(network);
    await pass(3000);
    expect([pages, nodes.flatMap(({ core }) => core.splitless.running())]).toEqual([[], []]);
  });

  it('stay cleared when a node comes back after a day with the old split on disk', async () => {
    const { a, b, pass } = await running({ a: 'b', b: 'a' });
    setCanary(a.core, 10);
    await pass(200);
    b.kill(true);
    a.clock.skewMs = -3_600_000;
    setCanary(a.core, undefined);
    a.clock.skewMs = 86_400_000;
    b.skewMs = 86_400_000;
    b.start();
    await pass(2000);
    expect([splitOn(a.core), splitOn(b.core)]).toEqual([undefined, undefined]);
  });

  it('pass both ways afresh when the node that is called restarts empty', async () => {
    const { a, b, pass } = await running({ a: 'b', b: '' });
    setCanary(a.core, 10);
    setCanary(b.core, 10, 'EARLIER');
    await pass(500);
    b.kill();
    b.start();
    setCanary(b.core, 10, 'LATER');
    await pass(1000);
    expect([a, b].map(({ core }) => splitRecordsOn(core).length)).toEqual([3, 3]);
  });

  it('all reach a starting node in bounded pages before it serves', async () => {
    const { network, a, b, pass } = plan({ a: '', b: 'a' });
    a.start();
    fill(a, 'APP');
    const pages = pagesOf(network);
    b.start();
    const firstServed = b.mesh.opened.then(() => splitRecordsOn(b.core));
    await pass(3000);
    expect(await firstServed).toEqual(splitRecordsOn(a.core));
    expect(Math.max(...pages)).toBeLessThan(1.1 * SPLIT_PAGE_CHARS);
    // Nothing is sent twice, or sent back.
    expect(pages.reduce((sum, size) => sum + size)).toBeLessThan(1.1 * splitRecordsOn(a.core).join().length);
  });

  it('come to rest when two full nodes have no room for each other', async () => {
    const { network, a, b, pass } = await running({ a: 'b', b: '' });
    for (const node of [a, b]) {
      setCanary(node.core, 10, node.name);
      for (let n = 1; n < MAX_SPLITS; n++)
        node.core.splits.merge(
          { app: `APP-${n}`, at: 1, node: 'x', author: undefined, split: canary(10) },
          'storage',
        );
    }
    await pass(3000);
    const pages = pagesOf(network);
    await pass(3000);
    expect(pages).toEqual([]);
    expect(a.logs.filter((line) => line.includes('Left out a split'))).toHaveLength(1);
  });

  it('skip a malformed record, and take the rest', async () => {
    const { network, a, b, pass } = await running({ a: 'b', b: '' });
    intercept(network, b, ({ splits }) =>
      splits.records.unshift({ app: 'BAD', at: 1, node: 'x', split: {} }),
    );
    setCanary(a.core, 10);
    await pass(200);
    expect([splitRecordsOn(b.core).length, b.logs.at(-1)]).toEqual([
      1,
      expect.stringContaining('Left out a split'),
    ]);
  });

  it.each([
    ['that it calls', { a: 'b', b: '' }],
    ['that calls it', { a: '', b: 'a' }],
  ])('keep a stopping node until a node %s has them', async (_, graph) => {
    const { a, pass } = await running(graph);
    setCanary(a.core, 10);
    expect(a.mesh.drained).toBe(false);
    await pass(500);
    expect(a.mesh.drained).toBe(true);
  });

  it('are not sent to a node of an earlier release, of which every node learns', async () => {
    const { network, a, b, c, pass } = plan({ a: '', b: 'ac', c: 'b' });
    let sent = 0;
    intercept(network, a, (message) => {
      sent += message.splits?.records.length ?? 0;
      delete message.splits;
      delete message.splitless;
    });
    a.start();
    a.core.registry.register(anInstance({ metadata: { version: '2' } }));
    await pass(2000);
    b.start();
    await pass(2000);
    setCanary(b.core, 0);
    c.start();
    await pass(3000);
    expect([sent, b.mesh.drained, c.core.registry.find('ORDERS', 'orders-1')?.status]).toEqual([
      0,
      true,
      'OUT_OF_SERVICE',
    ]);
    expect(c.core.splitless.running()).toEqual([['earlier-release', expect.any(Number)]]);

    a.kill();
    network.others.delete('a');
    a.start();
    await pass(11_000);
    expect([splitOn(a.core), c.core.splitless.running()]).toEqual([splitOn(b.core), []]);
  });
});
