import { describe, expect, it } from '@jest/globals';
import {
  encodeApplications,
  encodeBatchResults,
  type Instance,
  type ReplicationItem,
  type ReplicationResult,
} from '#protocol';
import { anInstance } from '../../../../test/support/instances.js';
import { TestCore } from '../../../../test/support/registry-core.js';
import { plan, running } from '../../../../test/support/simulation/clusters.js';
import type { Network, SimulatedNode } from '../../../../test/support/simulation/network.js';
import { simulate } from '../../../../test/support/simulation/simulate.js';
import { setCanary } from '../../../../test/support/split-records.js';
import { TOMBSTONE_RETENTION_MS } from '../../registry/tombstones.js';
import { applyReplicationItem } from '../../registry/eureka-replication.js';
import { EUREKA_PEER } from '../../registry/registry.js';
import { COMPARE_PATH, COPY_PATH, EXCHANGE_PATH, StatusError } from '../shared/peer-protocol.js';
import { Digest } from './digest.js';
import { BATCH_PATH } from './eureka-batch.js';
import { CORRECTION_PERIOD_MS } from './eureka-corrections.js';
import { encodeShared } from './messages.js';

const APP = 'ORDERS';
const DIRTY = anInstance().lastDirtyAt;
const SHORT_LEASE = { renewalIntervalMs: 1000, leaseDurationMs: 3000 };
const FULL_MESH = { a: 'abc', b: 'abc', c: 'abc' };

const register = ({ core }: SimulatedNode, id: string, more: Partial<Instance> = {}) =>
  core.registry.register(anInstance({ id, ...more }));
const registerMany = (node: SimulatedNode, count: number) => {
  for (let n = 0; n < count; n++) register(node, `i${n}`);
};
const listed = ({ core }: SimulatedNode) =>
  Object.fromEntries([...core.table.entries()].map((entry) => [entry.listed.id, entry.listed.status]));
const isolate = ({ cuts, nodes }: Network, name: string) => {
  for (const other of nodes.keys()) cuts.add(name + other).add(other + name);
};

describe('Muster peers', () => {
  it('agree after chaos, in a few seeds', async () => expect(await simulate(1, 8)).toEqual([]));

  it('pass on an instance that the node between them has only from its saved state', async () => {
    const { a, b, c, pass } = await running({ a: '', b: 'a', c: 'b' });
    const elsewhere = new TestCore();
    elsewhere.registry.register(anInstance({ id: 'one' }));
    const { record } = elsewhere.replica.share(APP, 'one')!;
    // Writes with the origin `storage` are not replicated, which simulates changes that were lost on the way.
    b.core.replica.restore({ record, ageMs: Infinity }, 'storage');
    c.core.replica.merge({ record, ageMs: 0 }, 'storage');
    await pass(8000);
    expect(listed(a)).toEqual({ one: 'UP' });
  });

  it('send a write at once, without waiting for a tick', async () => {
    const { a, b, pass } = await running({ a: 'b', b: 'a' });
    for (const id of ['one', 'two', 'three']) {
      register(a, id);
      await pass(100);
      expect(listed(b)).toHaveProperty(id);
    }
  });

  it.each(['a', 'b'])('settle on UP after STARTING elsewhere when the news from %s is late', async (late) => {
    const { network, nodes, a, b, pass } = await running(FULL_MESH);
    network.delayMs = (from) => (from === late ? 2000 : 1);
    register(a, 'one', { status: 'STARTING' });
    register(b, 'one', { lastDirtyAt: DIRTY + 1 });
    await pass(6000);
    for (const node of nodes) expect(listed(node)).toEqual({ one: 'UP' });
  });

  it.each([
    ['a one-way ring', { a: 'b', b: 'c', c: 'a' }],
    ['a chain that leads away from the writer', { a: 'b', b: 'c', c: 'd', d: '' }],
    ['a chain that leads towards the writer', { a: '', b: 'a', c: 'b', d: 'c' }],
    ['a ring of five', { a: 'be', b: 'ac', c: 'bd', d: 'ce', e: 'da' }],
  ])('keep a lease of three seconds alive along %s, and end it on time', async (_, graph) => {
    const { nodes, a, pass } = await running(graph);
    register(a, 'one', SHORT_LEASE);
    for (let second = 0; second < 15; second++) {
      await pass(1000);
      a.core.registry.renew(APP, 'one');
    }
    expect(nodes.map(({ core }) => core.table.changes.revision)).toEqual(nodes.map(() => 1));
    await pass(3750);
    expect(nodes.map(listed)).toEqual(nodes.map(() => ({})));
  });

  it('pass nothing on in a full mesh, and compare no buckets while they agree', async () => {
    const { network, a, b, pass } = await running(FULL_MESH);
    register(a, 'one');
    await pass(3000);
    const paths = new Set<string>();
    network.inspect = ({ path }) => {
      paths.add(path);
    };
    a.core.registry.renew(APP, 'one');
    await pass(5000);
    expect([a, b].map(({ mesh }) => mesh.states().map(({ sent }) => sent))).toEqual([
      [2, 2],
      [0, 0],
    ]);
    expect([...paths]).toEqual([EXCHANGE_PATH]);
  });

  it('give a chatty client one place in the queue, behind every write', async () => {
    const { network, a, b, pass } = await running({ a: 'b', b: 'a' });
    register(a, 'chatty');
    network.timeline.every(25, () => {
      a.core.registry.renew(APP, 'chatty');
      a.core.registry.renew(APP, 'chatty');
    });
    await pass(2000);
    expect(a.mesh.states()[0]!.queued).toBeLessThanOrEqual(1);
    register(a, 'quiet');
    await pass(100);
    expect(listed(b)).toHaveProperty('quiet');
  });

  it('are not held up by a peer that hangs, and report its lag and its error', async () => {
    const { a, b, c, pass } = await running(FULL_MESH);
    c.pause();
    register(a, 'one');
    await pass(100);
    expect(listed(b)).toEqual({ one: 'UP' });
    await pass(4900);
    expect(a.mesh.states()).toMatchObject([
      { url: 'b', reachable: true, lagMs: 0, lastError: undefined },
      { url: 'c', reachable: false, lagMs: 5000, queued: 1, lastError: 'did not answer in time' },
    ]);
  });

  it("do not wait for a node's instances once it has restarted", async () => {
    const { a, c, pass } = await running(FULL_MESH);
    register(a, 'dead', SHORT_LEASE);
    await pass(500);
    a.kill();
    await pass(10_000);
    expect(listed(c)).toEqual({ dead: 'UP' });
    a.start();
    await pass(8000);
    expect(listed(c)).toEqual({});
  });

  it("keep an unreachable peer's instances across a restart, and drop the dead once it is back", async () => {
    const { network, a, b, pass } = await running({ a: 'ab', b: 'ab' });
    for (const id of ['live', 'dead']) register(b, id, SHORT_LEASE);
    network.timeline.every(1000, () => b.core.registry.renew(APP, 'live'));
    await pass(500);
    isolate(network, 'a');
    a.kill(true);
    a.start();
    await pass(20_000);
    expect(listed(a)).toEqual({ live: 'UP', dead: 'UP' });
    network.cuts.clear();
    await pass(12_000);
    expect(listed(a)).toEqual({ live: 'UP' });
  });

  it.each([500, 6000, 20_000])(
    "keep an unreachable peer's instances when one copies another %i ms into the cut",
    async (ms) => {
      const { network, a, c, pass } = await running(FULL_MESH);
      register(c, 'live', { renewalIntervalMs: 3000, leaseDurationMs: 12_000 });
      network.timeline.every(3000, () => c.core.registry.renew(APP, 'live'));
      await pass(500);
      isolate(network, 'c');
      await pass(ms);
      a.kill();
      a.start();
      await pass(30_000);
      expect(listed(a)).toEqual({ live: 'UP' });
    },
  );

  it('give a node that was cut off what it evicted, and not what was cancelled meanwhile', async () => {
    const { network, a, c, pass } = await running(FULL_MESH, {
      maxTimeForReplication: 1000,
      unreachableHoldMs: 5000,
    });
    register(a, 'live', SHORT_LEASE);
    register(a, 'gone');
    network.timeline.every(1000, () => a.core.registry.renew(APP, 'live'));
    await pass(500);
    isolate(network, 'c');
    a.core.registry.cancel(APP, 'gone');
    await pass(10_000);
    expect(listed(c)).toEqual({ gone: 'UP' });
    network.cuts.clear();
    await pass(6000);
    expect([a, c].map(listed)).toEqual([{ live: 'UP' }, { live: 'UP' }]);
  });

  it('fetch a lost renewal before the lease ends', async () => {
    const { network, a, b, pass } = await running({ a: 'b', b: 'a' }, { maxTimeForReplication: 1000 });
    register(a, 'one', { renewalIntervalMs: 10_000, leaseDurationMs: 25_000 });
    await pass(9000);
    isolate(network, 'b');
    a.core.registry.renew(APP, 'one');
    await pass(5000);
    network.cuts.clear();
    await pass(15_000);
    expect([b.core.table.changes.revision, listed(b)]).toEqual([1, { one: 'UP' }]);
  });

  it('count what a full queue drops, and repair it', async () => {
    const { a, b, pass } = await running({ a: 'b', b: 'a' }, { maxElementsInPeerReplicationPool: 100 });
    registerMany(a, 600);
    expect(a.mesh.states()).toMatchObject([{ queued: 100, dropped: 500 }]);
    await pass(10_000);
    expect(b.core.table.size).toBe(600);
  });

  it('let a bad item, and one that there is no room for, fail alone', async () => {
    const { a, b } = plan({ a: '', b: '' }, { maxInstances: 2 });
    for (const node of [a, b]) node.start();
    register(b, 'there');
    for (const id of ['good', 'surplus']) register(a, id);
    const [good, surplus] = [...a.core.replica.shareAll()].map((shared) => JSON.parse(encodeShared(shared)));
    const oversized = [1, { ...good[1], id: 'x'.repeat(5000), instance: undefined }];
    const batch = {
      from: 'x',
      to: b.core.nodeId,
      sentAt: b.clock.monotonicMs(),
      reaches: [],
      wantedLeases: [],
    };
    const records = [null, [1, {}], [-1, surplus[1]], oversized, good, surplus];
    b.mesh.answerExchange(JSON.stringify({ ...batch, records, leases: [[APP]], wantedRecords: [7] }));
    expect([listed(b), b.core.tombstones.size]).toEqual([{ there: 'UP', good: 'UP' }, 0]);
    expect(b.logs).toEqual([expect.stringContaining('Left out an instance')]);
  });

  it('follow a changed list of peers', async () => {
    const { network, a, b, c, pass } = await running({ a: 'b', b: '', c: '' });
    a.mesh.connect([network.link(a, 'c')]);
    register(a, 'one');
    await pass(1000);
    expect([b, c].map(listed)).toEqual([{}, { one: 'UP' }]);
  });

  it('keep a digest that equals one built afresh, a slice at a time', async () => {
    const { a } = await running({ a: '' });
    const kept = a.mesh.digest;
    registerMany(a, 6000);
    a.core.registry.cancel(APP, 'i0');
    a.core.tombstones.addCancelled(a.core.tombstones.get(APP, 'i0')!.record, TOMBSTONE_RETENTION_MS);
    a.core.tombstones.prune();
    const fresh = new Digest(a.core.meshPort);
    expect(fresh.total).toBeUndefined();
    a.core.registry.override(APP, 'i1', 'DOWN');
    a.core.registry.cancel(APP, 'i2');
    a.core.replica.evict(APP, 'i5999');
    fresh.step();
    expect([fresh.total, fresh.encodeSums()]).toEqual([kept.total, kept.encodeSums()]);
  });
});

describe('a starting node', () => {
  it('opens only with all of 3,000 instances, though its source dies halfway, and takes writes meanwhile', async () => {
    const { network, a, b, c, pass } = await running(FULL_MESH, { maxTimeForReplication: 1000 });
    c.kill();
    registerMany(a, 3000);
    await pass(3000);
    let pages = 0;
    network.inspect = ({ path }, _, to) => {
      if (path !== COPY_PATH) return;
      pages++;
      if (pages !== 3) return;
      network.nodes.get(to)!.kill();
      register(c, 'meanwhile');
    };
    c.start();
    const sizeOnOpening = c.mesh.opened.then(() => c.core.table.size);
    await pass(8000);
    expect([await sizeOnOpening, [a, b].find(({ up }) => up)!.core.table.size]).toEqual([3001, 3001]);
  });

  it.each([0, 2])(
    'tries a copy that breaks off %i more times, and then opens',
    async (registrySyncRetries) => {
      const { network, a, b, pass } = plan({ a: 'b', b: '' }, { registrySyncRetries });
      b.start();
      await pass(1000);
      let copies = 0;
      network.others.set('b', (request) => {
        if (request.path !== COPY_PATH) return b.serve(request);
        copies++;
        throw new Error(`Copy ${copies} broke off`);
      });
      a.start();
      await pass(30_000);
      expect([copies, a.mesh.phase]).toEqual([registrySyncRetries + 1, 'open']);
    },
  );

  it.each(['down', 'unreachable', 'starting too'])('opens within 5 s when its peers are %s', async (how) => {
    const { network, a, b, c, pass } = plan(FULL_MESH);
    if (how === 'unreachable') isolate(network, 'a');
    for (const node of how === 'starting too' ? [a, b, c] : [a]) node.start();
    await pass(2000);
    expect(a.mesh.phase).toBe('looking');
    await pass(2000);
    expect(a.mesh.phase).toBe('open');
  });

  it("ends the lease of a dead instance in its saved state when the peer's ends", async () => {
    const { a, b, pass } = await running({ a: 'b', b: 'a' });
    register(b, 'dead');
    await pass(60_000);
    b.kill(true);
    b.start();
    await pass(28_000);
    expect([listed(a), listed(b)]).toEqual([{ dead: 'UP' }, { dead: 'UP' }]);
    await pass(4000);
    expect([listed(a), listed(b)]).toEqual([{}, {}]);
  });

  it('takes the saved state of a peer that is starting too', async () => {
    const { a, b, pass } = await running({ a: 'b', b: 'a' });
    register(b, 'one');
    a.kill();
    b.kill(true);
    a.start();
    await pass(1000);
    b.start();
    const onOpening = a.mesh.opened.then(() => listed(a));
    await pass(3000);
    expect(await onOpening).toEqual({ one: 'UP' });
  });

  it.each([
    ['drops it once the peer has served for longer than a lease', 100_000, {}],
    ['keeps it to itself while the peer is younger than a lease', 0, { stale: 'UP' }],
  ])('with an instance that only its old file has, %s', async (_, waitMs, wanted) => {
    const { a, b, pass } = await running({ a: 'b', b: 'a' });
    register(b, 'stale');
    b.kill(true);
    await pass(waitMs);
    b.start();
    await pass(10_000);
    expect([a, b].map(listed)).toEqual([{}, wanted]);
  });

  it('brings back no override whose end the peer has forgotten, and keeps those that stand', async () => {
    const { a, b, pass } = await running({ a: 'b', b: 'a' });
    for (const id of ['reused', 'reused-later', 'drained']) {
      register(b, id, { leaseDurationMs: id === 'drained' ? 2 * TOMBSTONE_RETENTION_MS : 90_000 });
      b.core.registry.override(APP, id, 'OUT_OF_SERVICE');
    }
    await pass(1000);
    b.kill(true);
    for (const id of ['reused', 'reused-later']) a.core.registry.cancel(APP, id);
    await pass(TOMBSTONE_RETENTION_MS + 1000);
    a.core.tombstones.prune();
    register(a, 'reused', { lastDirtyAt: DIRTY + 1 });
    b.start();
    await pass(5000);
    register(a, 'reused-later', { lastDirtyAt: DIRTY + 1 });
    await pass(5000);
    const wanted = { reused: 'UP', 'reused-later': 'UP', drained: 'OUT_OF_SERVICE' };
    expect([a, b].map(listed)).toEqual([wanted, wanted]);
  });

  it('keeps an old override that a peer lacks because it has restarted', async () => {
    const { a, b, pass } = await running({ a: 'b', b: 'a' });
    register(b, 'one');
    b.core.registry.override(APP, 'one', 'OUT_OF_SERVICE');
    a.kill();
    b.kill(true);
    await pass(2 * TOMBSTONE_RETENTION_MS);
    a.start();
    register(a, 'one', { lastDirtyAt: DIRTY + 1 });
    await pass(5000);
    b.start();
    await pass(5000);
    expect([a, b].map(listed)).toEqual([{ one: 'OUT_OF_SERVICE' }, { one: 'OUT_OF_SERVICE' }]);
  });
});

describe('an Eureka peer', () => {
  /**
   * Starts the nodes of `graph` and a fake Java Eureka node named `j`, which lists `held` and answers each replicated
   * item through `eureka.answer`.
   */
  async function besideEureka(graph: Record<string, string> = { a: 'j' }, held: Instance[] = []) {
    const cluster = plan(graph);
    const eureka = {
      items: [] as any[],
      paths: new Set<string>(),
      answer: (() => ({ statusCode: 200 })) as (item: any) => ReplicationResult,
    };
    cluster.network.others.set('j', ({ path, body }) => {
      eureka.paths.add(path);
      const applications = held.length > 0 ? [{ name: APP, instances: held }] : [];
      if (path === 'apps/')
        return {
          text: encodeApplications(
            { applications, hash: '', version: 1 },
            { format: 'json', compact: false },
          ),
        };
      if (path !== BATCH_PATH) throw new StatusError(404, 'answered 404');
      const items = JSON.parse(body!).replicationList;
      const text = encodeBatchResults(items.map(eureka.answer));
      eureka.items.push(...items);
      return { text };
    });
    for (const node of cluster.nodes) node.start();
    await cluster.pass(5000);
    const told = async (ms = 1000) => {
      await cluster.pass(ms);
      return eureka.items.splice(0).map(({ action, id, status }) => `${action} ${id} ${status ?? ''}`.trim());
    };
    return { ...cluster, eureka, told };
  }

  it('has its instances kept while it is unreachable, and evicted on time otherwise', async () => {
    const { network, a, pass } = await besideEureka();
    a.core.registry.register(anInstance({ id: 'dead', ...SHORT_LEASE }), EUREKA_PEER);
    await pass(4000);
    expect(listed(a)).toEqual({});
    a.core.registry.register(anInstance({ id: 'theirs', ...SHORT_LEASE }), EUREKA_PEER);
    register(a, 'ours', SHORT_LEASE);
    network.cuts.add('aj');
    await pass(10_000);
    expect(listed(a)).toEqual({ theirs: 'UP' });
  });

  it('is told of every kind of write, on routes that it knows', async () => {
    const { a, eureka, told } = await besideEureka();
    const { registry } = a.core;
    const steps: [() => unknown, string[]][] = [
      [() => register(a, 'one'), ['Register one UP']],
      [() => registry.renew(APP, 'one'), ['Heartbeat one UP']],
      [() => registry.override(APP, 'one', 'OUT_OF_SERVICE'), ['StatusUpdate one OUT_OF_SERVICE']],
      [() => registry.removeOverride(APP, 'one'), ['DeleteStatusOverride one UP']],
      [() => registry.setSuspected(APP, 'one', true), []],
      [() => registry.editMetadata(APP, 'one', { weight: '40' }), ['Register one UP']],
      [() => registry.cancel(APP, 'one'), ['Cancel one']],
    ];
    for (const [write, wanted] of steps) {
      write();
      expect(await told()).toEqual(wanted);
    }
    expect([...eureka.paths]).toEqual([BATCH_PATH, 'apps/']);
  });

  it('gets register, cancel, register in an order that ends registered', async () => {
    const { a, told } = await besideEureka();
    register(a, 'one', { status: 'STARTING' });
    a.core.registry.cancel(APP, 'one');
    register(a, 'one');
    expect(await told()).toEqual(['Cancel one', 'Register one UP']);
  });

  it('gets a cancel ahead of a registration that won with an older timestamp', async () => {
    const { a, told } = await besideEureka();
    register(a, 'one', { status: 'DOWN' });
    await told();
    register(a, 'one', { lastDirtyAt: DIRTY - 5 });
    a.core.registry.renew(APP, 'one', { lastDirtyAt: DIRTY - 5 });
    expect(await told()).toEqual(['Cancel one', 'Register one UP', 'Heartbeat one UP']);
  });

  it('is sent an instance after it answers 404, and its newer one is taken after 409', async () => {
    const { a, eureka, told } = await besideEureka();
    for (const id of ['lacked', 'newer']) register(a, id);
    await told();
    const instance = anInstance({
      id: 'newer',
      lastDirtyAt: DIRTY + 1,
      status: 'OUT_OF_SERVICE',
      overriddenStatus: 'OUT_OF_SERVICE',
    });
    eureka.answer = ({ action, id }) =>
      action !== 'Heartbeat'
        ? { statusCode: 200 }
        : id === 'lacked'
          ? { statusCode: 404 }
          : { statusCode: 409, instance };
    for (const id of ['lacked', 'newer']) a.core.registry.renew(APP, id);
    expect((await told()).slice(2)).toEqual(['Register lacked UP']);
    expect(a.core.registry.find(APP, 'newer')).toMatchObject({
      lastDirtyAt: DIRTY + 1,
      status: 'OUT_OF_SERVICE',
    });
  });

  it("is not sent another Eureka node's writes, which do reach Muster nodes", async () => {
    const { a, b, told } = await besideEureka({ a: 'bj', b: 'aj' });
    a.core.registry.register(anInstance({ id: 'one' }), EUREKA_PEER);
    a.core.registry.renew(APP, 'one', {}, EUREKA_PEER);
    expect([await told(), listed(b)]).toEqual([[], { one: 'UP' }]);
  });

  describe('beside a split', () => {
    const CANARY = { id: 'canary', metadata: { version: '2' }, leaseDurationMs: 3_600_000 };
    const fromJava = ({ core }: SimulatedNode, item: Partial<ReplicationItem>) =>
      applyReplicationItem(
        core.registry,
        core.meshPort.splitEchoes,
        { action: 'Register', app: APP, id: 'canary', ...item },
        EUREKA_PEER,
      );

    async function withHeldCanary() {
      const cluster = await besideEureka();
      register(cluster.a, 'canary', CANARY);
      await cluster.told();
      setCanary(cluster.a.core, 0);
      expect([await cluster.told(), listed(cluster.a)]).toEqual([[], { canary: 'OUT_OF_SERVICE' }]);
      return cluster;
    }

    it('is known to every node for as long as it answers', async () => {
      const { network, b, pass } = await besideEureka({ a: 'bj', b: 'a' });
      expect(b.core.splitless.running()).toEqual([['eureka', expect.any(Number)]]);
      network.others.delete('j');
      await pass(11_000);
      expect(b.core.splitless.running()).toEqual([]);
    });

    it('is never sent its status or labels, and is sent the instance when the hold ends', async () => {
      const { a, eureka, told, pass } = await withHeldCanary();
      const { instance } = fromJava(a, { action: 'Heartbeat', lastDirtyAt: DIRTY - 1 });
      expect([instance?.status, instance?.metadata]).toEqual(['UP', CANARY.metadata]);
      setCanary(a.core, 10);
      await pass(500);
      expect(JSON.stringify(eureka.items)).not.toContain('muster.split');
      expect(await told()).toEqual(['Register canary UP']);
      setCanary(a.core, 50);
      expect(await told()).toEqual([]);
    });

    it('is sent the instance with its heartbeats for a while, after missing the end of the hold', async () => {
      const { network, a, told, pass } = await withHeldCanary();
      network.cuts.add('aj');
      setCanary(a.core, undefined);
      await pass(40_000);
      network.cuts.clear();
      expect(await told(5000)).toEqual([]);
      a.core.registry.renew(APP, 'canary', {}, EUREKA_PEER);
      expect(await told(CORRECTION_PERIOD_MS)).toEqual(['Register canary UP']);
      a.core.registry.renew(APP, 'canary');
      expect(await told()).toEqual(['Heartbeat canary UP']);
    });

    it.each([
      ['with its labels', { 'muster.split': 'version=2:0', 'muster.split-hold': 'true' }],
      ['without them, as after the instance has registered there again', {}],
    ])('cannot make a hold last by sending it back %s', async (_, labels) => {
      const { a, told } = await withHeldCanary();
      setCanary(a.core, undefined);
      await told();
      const metadata = { ...CANARY.metadata, ...labels };
      fromJava(a, {
        instance: anInstance({ ...CANARY, metadata, status: 'OUT_OF_SERVICE', lastDirtyAt: DIRTY + 1 }),
      });
      expect([listed(a), await told()]).toEqual([{ canary: 'UP' }, ['Register canary UP']]);
    });

    it('can still send an override, or a new instance that is out of service', async () => {
      const { a } = await withHeldCanary();
      setCanary(a.core, 10);
      const out = { ...CANARY, status: 'OUT_OF_SERVICE' } as const;
      fromJava(a, { instance: anInstance({ ...out, overriddenStatus: 'OUT_OF_SERVICE' }) });
      fromJava(a, { instance: anInstance({ ...out, id: 'new' }) });
      expect(listed(a)).toEqual({ canary: 'OUT_OF_SERVICE', new: 'OUT_OF_SERVICE' });
    });
  });

  it('gets the rest of a batch that it refuses for one item', async () => {
    const { a, eureka, told } = await besideEureka();
    eureka.answer = ({ id }) => {
      if (id === 'i5') throw new StatusError(500, 'answered 500');
      return { statusCode: 200 };
    };
    registerMany(a, 20);
    expect(await told(5000)).toHaveLength(19);
    expect(a.mesh.states()).toMatchObject([{ queued: 0, dropped: 1 }]);
  });

  it('is left in peace while it is congested, and then gets what has not grown old', async () => {
    const { network, a, pass, told } = await besideEureka();
    let calls = 0;
    network.inspect = () => {
      calls++;
      throw new StatusError(503, 'answered 503');
    };
    register(a, 'old');
    await pass(32_000);
    register(a, 'recent');
    expect(calls).toBeLessThanOrEqual(32);
    network.inspect = () => {};
    expect(await told(3000)).toEqual(['Register recent UP']);
    expect(a.mesh.states()).toMatchObject([{ dropped: 1, lastError: undefined }]);
  });

  it('gets full batches side by side when it is slow, but never one id in two of them', async () => {
    const { network, a, pass, told } = await besideEureka();
    let slowOnce = true;
    network.inspect = ({ body }) => {
      const isSlow = slowOnce && body?.includes('"i0"');
      if (isSlow) slowOnce = false;
      network.delayMs = () => (isSlow ? 1200 : 1);
    };
    await pass(200);
    registerMany(a, 750);
    await pass(100);
    a.core.registry.cancel(APP, 'i0');
    expect(await told(500)).toHaveLength(500);
    expect((await told(4000)).filter((line) => / i0\b/.test(line))).toEqual(['Register i0 UP', 'Cancel i0']);
  });

  it('gives a starting node every status and override', async () => {
    const overridden = anInstance({
      id: 'out',
      status: 'OUT_OF_SERVICE',
      overriddenStatus: 'OUT_OF_SERVICE',
    });
    const { a, told } = await besideEureka({ a: 'j' }, [
      anInstance({ id: 'down', status: 'DOWN' }),
      overridden,
    ]);
    expect([listed(a), await told()]).toEqual([{ down: 'DOWN', out: 'OUT_OF_SERVICE' }, []]);
    a.core.registry.removeOverride(APP, 'out');
    expect(listed(a)).toMatchObject({ out: 'UP' });
  });

  it.each([
    ['removed while the node was down', 'OUT_OF_SERVICE', undefined, 1000, 'UP'],
    ['changed while the node was down', 'DOWN', 'OUT_OF_SERVICE', 1000, 'OUT_OF_SERVICE'],
    ['set while the node was down', undefined, 'OUT_OF_SERVICE', 1000, 'OUT_OF_SERVICE'],
    ['set since its list was cached', 'OUT_OF_SERVICE', undefined, -1000, 'OUT_OF_SERVICE'],
    ['removed since its list was cached', undefined, 'OUT_OF_SERVICE', -1000, 'UP'],
  ] as const)(
    'and the saved state settle an override that was %s',
    async (_, ours, theirs, laterMs, wanted) => {
      const held: Instance[] = [];
      const { a, pass } = await besideEureka({ a: 'j' }, held);
      register(a, 'one');
      a.core.registry.override(APP, 'one', ours ?? 'DOWN');
      if (!ours) a.core.registry.removeOverride(APP, 'one');
      const lastUpdatedAt = Math.floor(a.clock.wallMs()) + laterMs;
      held.push(
        anInstance({
          id: 'one',
          status: theirs ?? 'UP',
          overriddenStatus: theirs ?? 'UNKNOWN',
          lastUpdatedAt,
        }),
      );
      a.kill(true);
      await pass(2000);
      a.start();
      await pass(5000);
      expect(listed(a)).toEqual({ one: wanted });
    },
  );

  it('gives its override to an instance that registered here before the copy', async () => {
    const held = [anInstance({ id: 'one', status: 'OUT_OF_SERVICE', overriddenStatus: 'OUT_OF_SERVICE' })];
    const { a, pass } = await besideEureka({ a: 'j' }, held);
    a.kill();
    a.start();
    register(a, 'one', { lastDirtyAt: DIRTY + 1 });
    await pass(5000);
    expect(listed(a)).toEqual({ one: 'OUT_OF_SERVICE' });
  });

  it('can be replaced by a Muster node at the same URL, and come back', async () => {
    const { network, a, b, eureka, pass, told } = await besideEureka({ a: 'j', j: '' });
    const standIn = network.others.get('j')!;
    network.others.delete('j');
    register(a, 'one');
    await pass(2000);
    expect([a.mesh.states()[0]!.kind, listed(b)]).toEqual(['muster', { one: 'UP' }]);
    b.kill();
    await pass(2000);
    network.others.set('j', standIn);
    register(a, 'two');
    expect([await told(2000), a.mesh.states()[0]!.kind]).toEqual([['Register two UP'], 'eureka']);
    for (const path of [EXCHANGE_PATH, COMPARE_PATH]) expect(eureka.paths).not.toContain(path);
  });
});
