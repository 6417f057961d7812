import assert from 'node:assert/strict';
import { seededRandom } from '../seeded-random.js';
import { APP, SimulatedClient } from './client.js';
import { Network, type SimulatedNode } from './network.js';
import { SimulatedStream } from './stream.js';
import { Suspicions } from './suspicions.js';

const MINUTE = 60_000;

interface Member {
  readonly client: SimulatedClient;
  readonly stream: SimulatedStream | undefined;
}

/**
 * Two or three simulated nodes with skewed clocks and default settings, which either all list each other or form a
 * chain. Node `a` is at one end of the chain, so the others stay connected when `a` is cut off.
 */
class Cluster {
  readonly network: Network;
  readonly a: SimulatedNode;
  readonly b: SimulatedNode;
  readonly others: SimulatedNode[];
  readonly suspicions: Suspicions;
  private readonly ids: string[] = [];

  constructor(seed: number) {
    const random = seededRandom(seed);
    const network = new Network(random);
    this.network = network;
    const names = [...'abc'.slice(0, random() < 0.5 ? 2 : 3)];
    const isChain = random() < 0.5;
    const nodes = names.map((name, n) => network.add(name, isChain ? names.slice(n + 1, n + 2) : names));
    for (const node of nodes) node.skewMs = Math.round((random() - 0.5) * 60 * MINUTE);
    [this.a, ...this.others] = nodes;
    this.b = this.others[0];
    network.delayMs = () => 1 + 50 * random();
    this.suspicions = new Suspicions(network);
    for (const node of nodes) node.start();
  }

  /**
   * Starts an instance on the node `home`. With `streams: false` it opens no watch stream and behaves like a plain
   * Eureka client, which stays with its node for as long as that node answers.
   */
  add(id: string, home: SimulatedNode, { streams = true, intervalMs = 30_000 } = {}): Member {
    const { network } = this;
    const client = new SimulatedClient(id, intervalMs, network);
    client.roaming = 0;
    client.reaches = (node) => node === home;
    client.start();
    client.reaches = () => true;
    network.timeline.every(intervalMs, () => client.beat(), intervalMs * network.random());
    const stream = streams ? new SimulatedStream(client, network) : undefined;
    if (stream) stream.preferred = home;
    this.ids.push(id);
    return { client, stream };
  }

  /**
   * Lets a random time pass, so that across seeds the next fault strikes at different points between pings and
   * heartbeats.
   */
  settle() {
    return this.pass(6000 + 25 * Math.floor(400 * this.network.random()));
  }

  pass(ms: number) {
    return this.network.timeline.pass(ms);
  }

  /** Makes a simulated client report every instance to `node` as unreachable, once a second from now on. */
  reportAllTo(node: SimulatedNode) {
    const report = () => node.core.reports.take(this.ids.map((id) => ({ app: APP, id })));
    this.network.timeline.every(1000, report, 0);
  }

  cutOffA() {
    for (const { name } of this.others) this.network.cuts.add(`a${name}`).add(`${name}a`);
  }

  expect(nodes: SimulatedNode[], id: string, status: string | undefined, why: string) {
    for (const { core, name } of nodes)
      assert.equal(core.table.get(APP, id)?.listed.status, status, `on ${name}, ${id} ${why}`);
  }
}

function freeze({ client, stream }: Member) {
  stream!.isFrozen = true;
  client.reaches = () => false;
}

async function started(seed: number) {
  const cluster = new Cluster(seed);
  await cluster.pass(5000);
  return cluster;
}

/**
 * Scenarios with network partitions, by test title. Each runs with one random seed, and rejects if the cluster
 * misbehaves.
 */
export const PARTITIONS: Record<string, (seed: number) => Promise<void>> = {
  async 'finds the dead of a lost zone within 10 s, and spares the living'(seed) {
    const cluster = await started(seed);
    const { a, b, others } = cluster;
    const frozen = cluster.add('frozen', a);
    cluster.add('live', a);
    cluster.add('plain', a, { streams: false });
    cluster.add('near', b);
    await cluster.settle();
    a.pause();
    freeze(frozen);
    cluster.reportAllTo(others.at(-1)!);
    await cluster.pass(10_000);
    cluster.expect(others, 'frozen', 'DOWN', 'is not DOWN after 10 s');
    await cluster.pass(20_000);
    a.resume();
    await cluster.pass(10_000);
    cluster.expect([a, ...others], 'frozen', 'DOWN', 'did not stay DOWN');
    const harmed = cluster.suspicions.begun.filter((event) => !event.endsWith('/frozen'));
    assert.deepEqual(harmed, [], 'a live instance was DOWN');
  },

  async "lists none of a node's own live instances as DOWN when a split heals"(seed) {
    const cluster = await started(seed);
    const { a, b, others, network, suspicions } = cluster;
    const left = [cluster.add('left', a), cluster.add('moved-left', b)];
    const right = [cluster.add('right', b), cluster.add('moved-right', a)];
    await cluster.settle();
    cluster.cutOffA();
    for (const { client } of left) client.reaches = (node) => node === a;
    for (const { client } of right) client.reaches = (node) => node !== a;
    for (const node of [a, b]) cluster.reportAllTo(node);
    await cluster.pass(20_000 + 25 * Math.floor(4000 * network.random()));
    assert.ok(
      suspicions.begun.includes('a/right') && suspicions.begun.includes('b/left'),
      'no side suspects',
    );
    suspicions.begun.length = 0;
    network.cuts.clear();
    for (const { client } of [...left, ...right]) client.reaches = () => true;
    await cluster.pass(10_000);
    const own = suspicions.begun.filter((event) => event.startsWith('a/') === event.endsWith('left'));
    assert.deepEqual(own, [], 'a node listed its own live instance as DOWN');
    for (const { client } of [...left, ...right])
      cluster.expect([a, ...others], client.id, 'UP', 'is not UP');
  },

  async "keeps an unreachable peer's instances for five minutes, and evicts its own dead on time"(seed) {
    const cluster = await started(seed);
    const { a, b, others, network } = cluster;
    const plain = { streams: false, intervalMs: 10_000 };
    cluster.add('far', a, plain);
    cluster.add('far-stream', a, { intervalMs: 10_000 });
    for (const id of ['near', 'near-too']) cluster.add(id, b, plain);
    const [deadNear, deadBefore] = [cluster.add('dead-near', b, plain), cluster.add('dead-before', a, plain)];
    await cluster.settle();
    deadBefore.client.crash();
    await cluster.pass(17_000);
    cluster.cutOffA();
    cluster.reportAllTo(b);
    deadNear.client.crash();
    await cluster.pass(32_000);
    cluster.expect(others, 'dead-near', undefined, 'was not evicted on time');
    cluster.expect(others, 'dead-before', undefined, 'was silent before the cut, but is kept');

    const heals = seed % 5 > 0;
    const evicted: string[] = [];
    for (const { core } of others)
      core.table.changes.subscribe(({ cause, record }) => {
        if (cause === 'expire') evicted.push(record.id);
      });
    await cluster.pass(heals ? 10_000 : 4 * MINUTE);
    for (const id of ['far', 'far-stream', 'near']) cluster.expect([a, ...others], id, 'UP', 'is not kept');
    if (heals) network.cuts.clear();
    await cluster.pass(heals ? 12_000 : 35_000);
    if (!heals) return cluster.expect(others, 'far', undefined, 'is kept for longer than five minutes');
    cluster.expect([a, ...others], 'dead-near', undefined, 'is kept after healing');
    assert.deepEqual([evicted, cluster.suspicions.begun], [[], []], 'a live instance was unlisted');
  },
};
