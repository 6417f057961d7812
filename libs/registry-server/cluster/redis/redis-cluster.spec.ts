// Runs whole nodes, with their sessions and reconnections, against a Redis in memory and on fake timers.
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { SystemClock } from '#common';
import { keyOf } from '#protocol';
import { anInstance } from '../../../../test/support/instances.js';
import { MemoryRedis } from '../../../../test/support/memory-store.js';
import { DEFAULT_RULES } from '../../../../test/support/registry-core.js';
import { seededRandom } from '../../../../test/support/seeded-random.js';
import { canary, setCanary, splitOn, splitRecordsOn } from '../../../../test/support/split-records.js';
import { aRecord, STORE_RULES } from '../../../../test/support/store-contract.js';
import { SWEEP_INTERVAL_MS } from '../../registry/evictor.js';
import { RegistryCore } from '../../registry/registry-core.js';
import { MAX_SPLITS } from '../../registry/split-table.js';
import { PollTracker } from '../shared/poll-tracker.js';
import { MAX_QUEUED_WRITES } from './outbox.js';
import { RedisCluster, type RedisRules } from './redis-cluster.js';
import { MAX_STORED_SPLITS } from './split-exchange.js';
import type { StoreOpener } from './store.js';

const LEASE_MS = 5000;
const NODE_TIMEOUT_MS = 20_000;
const START_WAIT_MS = 3000;
const clock = new SystemClock();
const pass = (ms: number) => jest.advanceTimersByTimeAsync(ms);
let redis: MemoryRedis;

beforeEach(() => {
  jest.useFakeTimers({ now: 1_800_000_000_000 });
  jest.spyOn(Math, 'random').mockImplementation(seededRandom(1));
  redis = new MemoryRedis(clock);
});

afterEach(() => {
  jest.clearAllTimers();
  jest.useRealTimers();
  jest.restoreAllMocks();
});

class TestNode {
  readonly core: RegistryCore;
  readonly pollTracker = new PollTracker(clock);
  readonly cluster: RedisCluster;
  readonly logs: string[] = [];
  readonly evicted: string[] = [];
  /** While this is set, connecting to Redis and every call to it fail with this message. */
  failure: string | undefined;
  failureCause: Error | undefined;
  /** The instances that the node had at the moment when it began to serve lists. */
  firstList: Record<string, string> | undefined;
  firstSplit: string | undefined;

  constructor(name: string, changedRules: Partial<RedisRules> = {}) {
    this.core = new RegistryCore(name, clock, Math.random, {
      ...DEFAULT_RULES,
      enableSelfPreservation: false,
    });
    const rules = { ...STORE_RULES, nodeTimeout: NODE_TIMEOUT_MS, startWait: 0, ...changedRules };
    const failIfCut = () => {
      if (this.failure) throw new Error(this.failure, { cause: this.failureCause });
    };
    const stores: StoreOpener = {
      url: 'redis://memory',
      async open(signal) {
        failIfCut();
        return redis.connect(name, rules, () => {
          signal.throwIfAborted();
          failIfCut();
        });
      },
    };
    const note = (line: string) => this.logs.push(line);
    this.cluster = new RedisCluster(this.core.redisPort, this.pollTracker, stores, rules, {
      log: note,
      warn: note,
    });
    this.core.table.changes.subscribe(({ cause, record }) => {
      if (cause === 'expire') this.evicted.push(record.id);
    });
  }

  get listed() {
    return Object.fromEntries([...this.core.table.entries()].map(({ listed }) => [listed.id, listed.status]));
  }

  get health() {
    const { ok, details } = this.cluster.health();
    return { ok, ...details };
  }

  /** Starts the node, and lets enough time pass for it to join a healthy Redis. */
  async start() {
    setInterval(() => this.core.evictor.sweepOnce(this.cluster.mayEvict), SWEEP_INTERVAL_MS);
    void this.cluster.start().then(() => {
      this.firstList = this.listed;
      this.firstSplit = splitOn(this.core);
    });
    await pass(1000);
    return this;
  }

  register(id: string, leaseDurationMs = 3_600_000) {
    const renewalIntervalMs = leaseDurationMs / 5;
    this.core.registry.register(anInstance({ app: 'APP', id, leaseDurationMs, renewalIntervalMs }));
  }

  /** Registers an instance with a short lease, and renews it on this node every second. */
  keepAlive(id: string) {
    this.register(id, LEASE_MS);
    return setInterval(() => this.core.registry.renew('APP', id), 1000);
  }

  restoreFromFile(id: string) {
    const instance = anInstance({ app: 'APP', id, leaseDurationMs: 20_000, renewalIntervalMs: 4000 });
    this.core.storagePort.restore({ record: aRecord(id, { instance }), ageMs: Infinity });
  }
}

const twoNodes = async (rules: Partial<RedisRules> = {}) =>
  [await new TestNode('a', rules).start(), await new TestNode('b', rules).start()] as const;

describe('nodes that share a Redis', () => {
  it('pass on registrations, overrides and cancellations', async () => {
    const [a, b] = await twoNodes();
    a.register('one');
    a.register('two');
    await pass(1);
    b.core.registry.override('APP', 'one', 'OUT_OF_SERVICE');
    b.core.registry.cancel('APP', 'two');
    await pass(1);
    expect([a.listed, b.listed]).toEqual([{ one: 'OUT_OF_SERVICE' }, { one: 'OUT_OF_SERVICE' }]);
    expect(a.health).toMatchObject({ ok: true, state: 'connected', nodes: 2, judge: true, queuedWrites: 0 });
    expect(b.health).toMatchObject({ ok: true, judge: false });
  });

  it('evict a dead instance when its lease ends, and never one that renews on the other node', async () => {
    const [a, b] = await twoNodes();
    b.keepAlive('living');
    b.register('dead', LEASE_MS);
    await pass(LEASE_MS - 100);
    expect(a.evicted).toEqual([]);
    await pass(1000);
    expect([a.evicted, b.evicted]).toEqual([['dead'], ['dead']]);
    await pass(10 * LEASE_MS);
    expect([a.listed, a.evicted]).toEqual([{ living: 'UP' }, ['dead']]);
  });

  it("pass on callers' failure reports, and that a client has polled", async () => {
    const [a, b] = await twoNodes();
    a.register('one');
    await pass(1);
    a.core.reports.add('APP', 'one');
    expect(b.pollTracker.report([]).polledAgoMs).toBeUndefined();
    a.pollTracker.notePoll();
    await pass(500);
    expect(b.core.reports.counts.accepted).toBe(1);
    expect(b.pollTracker.report([]).polledAgoMs).toBeLessThan(600);
  });

  it('let an edit wait until Redis has it, but not for a Redis that is down', async () => {
    const [a] = await twoNodes();
    a.register('one');
    const settled = a.cluster.settle().then(() => redis.data.records.has(keyOf('APP', 'one')));
    await pass(10);
    expect(await settled).toBe(true);

    a.failure = 'ECONNRESET';
    await pass(1000);
    a.register('two');
    await a.cluster.settle();
    expect(a.cluster.peers()).toMatchObject([{ reachable: false, queued: 1, lastError: 'ECONNRESET' }]);
  });

  it('do not wait for a node that has stopped, which first delivers its writes', async () => {
    const [a, b] = await twoNodes();
    a.register('last');
    const stopped = a.cluster.stop();
    await pass(1000);
    await stopped;
    expect([b.listed, b.health]).toMatchObject([{ last: 'UP' }, { ok: true, nodes: 1, judge: true }]);
  });

  it('warn once of a policy that lets Redis delete their keys', async () => {
    redis.evictionPolicy = 'allkeys-lru';
    const [a] = await twoNodes();
    redis.flush();
    await pass(2000);
    expect(a.cluster.reloads).toBe(2);
    expect(a.logs.filter((line) => line.includes('allkeys-lru'))).toHaveLength(1);
  });
});

describe('a node that is cut off from Redis', () => {
  it('holds eviction back on every node, and catches up when it returns', async () => {
    const [a, b] = await twoNodes();
    b.keepAlive('on-b');
    await pass(1000);
    b.failure = 'connect ECONNREFUSED 192.0.2.1:6379';
    a.register('from-a');
    b.register('from-b');
    await pass(3 * LEASE_MS);
    expect(a.health).toMatchObject({ ok: false, state: 'connected', evictionHeld: true });
    expect(b.health).toMatchObject({ ok: false, state: 'unreachable', error: 'ECONNREFUSED' });
    expect(b.logs.filter((line) => line.startsWith('Out of step'))).toHaveLength(1);

    b.failure = undefined;
    await pass(2000);
    for (const node of [a, b]) {
      expect(node.listed).toEqual({ 'on-b': 'UP', 'from-a': 'UP', 'from-b': 'UP' });
      expect([node.evicted, node.health.ok]).toEqual([[], true]);
    }
  });

  it('is given up after the node timeout, and then brings back only the instances that still renew', async () => {
    const [a, b] = await twoNodes();
    b.keepAlive('living');
    const renewing = a.keepAlive('dead');
    await pass(1000);
    b.failure = 'ECONNRESET';
    clearInterval(renewing);
    await pass(NODE_TIMEOUT_MS + 2000);
    expect([a.listed, a.health]).toEqual([{}, expect.objectContaining({ ok: true, nodes: 1 })]);

    b.failure = undefined;
    await pass(1000);
    expect([a.listed, b.listed]).toEqual([{ living: 'UP' }, { living: 'UP' }]);
    expect(a.evicted.sort()).toEqual(['dead', 'living']);
  });
});

describe('a node compares all its records with Redis again', () => {
  it.each(['flush', 'loseRecords'] as const)(
    'after %s, and restores cancellations and overrides too',
    async (loss) => {
      const [a] = await twoNodes();
      for (const id of ['drained', 'cancelled']) a.register(id);
      a.core.registry.override('APP', 'drained', 'OUT_OF_SERVICE');
      a.core.registry.cancel('APP', 'cancelled');
      await pass(500);
      redis[loss]();
      const added = await new TestNode('c', { startWait: START_WAIT_MS }).start();
      await pass(1000);
      expect(added.firstList).toEqual({ drained: 'OUT_OF_SERVICE' });
      expect(added.core.tombstones.get('APP', 'cancelled')).toBeDefined();
    },
  );

  it('when Redis has discarded changes that it has not read', async () => {
    const [a, b] = await twoNodes({ streamLength: 1 });
    for (let n = 0; n < 20; n++) a.register(`i${n}`);
    await pass(2000);
    expect(b.core.table.size).toBe(20);
    expect(b.logs.join()).toContain('fell behind the stream');
  });

  it('when more writes were made at once than it can queue', async () => {
    const a = await new TestNode('a').start();
    // Nothing is stored, so that the test need not write all these records.
    const write = jest.spyOn(Object.getPrototypeOf(redis.connect('a', STORE_RULES)), 'write');
    write.mockImplementation(() => new Promise(() => {}));
    for (let n = 0; n <= MAX_QUEUED_WRITES; n++) a.register(`i${n}`);
    await pass(200);
    expect(a.logs.join()).toContain('more writes waited than the backlog holds');
  });
});

describe('a starting node', () => {
  it('waits for the start wait on a new Redis, in case running nodes are about to restore it', async () => {
    const node = await new TestNode('a', { startWait: START_WAIT_MS }).start();
    expect([node.firstList, node.health]).toMatchObject([undefined, { ok: false, state: 'loading' }]);
    await pass(START_WAIT_MS - 500);
    expect(node.firstList).toEqual({});
  });

  it('waits after a loss for a listed node that is cut off, however short the start wait', async () => {
    const running = await new TestNode('a').start();
    running.register('one');
    await pass(500);
    running.failure = 'ECONNRESET';
    redis.loseRecords();
    const added = await new TestNode('b').start();
    await pass(NODE_TIMEOUT_MS / 2);
    expect(added.firstList).toBeUndefined();
    expect(added.logs.join()).toContain('Redis has lost some of the registry');

    running.failure = undefined;
    await pass(2000);
    expect(added.firstList).toEqual({ one: 'UP' });
  });

  it.each([
    ['serves its saved registry when Redis is down', 'connect ECONNREFUSED', ['saved'], { saved: 'UP' }],
    ['serves nothing when Redis is down and it has saved nothing', 'connect ECONNREFUSED', [], undefined],
    ['serves nothing when Redis refuses its login', 'WRONGPASS invalid password', ['saved'], undefined],
  ])('%s', async (_, failure, saved, firstList) => {
    const node = new TestNode('a', { startWait: START_WAIT_MS });
    for (const id of saved) node.restoreFromFile(id);
    node.failure = failure;
    await node.start();
    expect(node.firstList).toBeUndefined();
    await pass(START_WAIT_MS);
    expect(node.firstList).toEqual(firstList);
  });

  it.each([
    ['serves its saved registry when the Sentinels are down', 'connect ECONNREFUSED', { saved: 'UP' }],
    ['serves nothing when a Sentinel refuses its login', 'WRONGPASS invalid password', undefined],
  ])('%s', async (_, cause, firstList) => {
    const node = new TestNode('a', { startWait: START_WAIT_MS });
    node.restoreFromFile('saved');
    node.failure = `no Sentinel names the master: ${cause}`;
    node.failureCause = new Error(cause);
    await node.start();
    await pass(START_WAIT_MS);
    expect(node.firstList).toEqual(firstList);
  });

  it('keeps its saved instances for one lease when the whole cluster starts afresh', async () => {
    const node = new TestNode('a');
    for (const id of ['silent', 'renews']) node.restoreFromFile(id);
    await node.start();
    expect([node.firstList, redis.data.records.size]).toEqual([{ silent: 'UP', renews: 'UP' }, 0]);
    setInterval(() => node.core.registry.renew('APP', 'renews'), 4000);
    await pass(21_000);
    expect([node.listed, redis.data.records.size]).toEqual([{ renews: 'UP' }, 1]);
  });

  it('drops the saved instances that a long-running cluster does not know', async () => {
    const running = await new TestNode('a').start();
    running.register('current');
    await pass(30_000);
    const node = new TestNode('b');
    node.restoreFromFile('long-gone');
    await node.start();
    expect(node.firstList).toEqual({ current: 'UP' });
  });
});

describe('splits in a shared Redis', () => {
  const TEN = 'version=1:90 version=2:10';

  it('are in Redis once a node has settled, reach the others at once, and then rest', async () => {
    const [a, b] = await twoNodes();
    setCanary(a.core, 10);
    const stored = a.cluster.settle().then(() => redis.data.splits.size);
    await pass(5);
    expect([await stored, splitOn(b.core)]).toEqual([1, TEN]);
    setCanary(b.core, undefined);
    await pass(5000);
    expect([splitOn(a.core), redis.data.seq, a.core.splitless.running()]).toEqual([undefined, 2, []]);
  });

  it.each(['flush', 'loseSplits'] as const)(
    'are restored after %s before a new node serves',
    async (loss) => {
      const a = await new TestNode('a').start();
      setCanary(a.core, 10);
      await pass(500);
      a.failure = 'ECONNRESET';
      redis[loss]();
      const added = await new TestNode('added', { startWait: START_WAIT_MS }).start();
      a.failure = undefined;
      await pass(2000);
      expect(added.firstSplit).toBe(TEN);
    },
  );

  it('end as the latest write left them, whatever outages and losses come between', async () => {
    const nodes = await twoNodes();
    const random = seededRandom(7);
    const pick = <T>(choices: readonly T[]) => choices[Math.floor(random() * choices.length)]!;
    const wanted = new Map<string, string | undefined>();
    for (let step = 0; step < 150; step++) {
      const [node, app] = [pick(nodes), pick(['A', 'B', 'C'])];
      setCanary(node.core, pick([undefined, 0, 10, 50]), app);
      wanted.set(app, splitOn(node.core, app));
      if (random() < 0.3) pick(nodes).failure = pick([undefined, 'ECONNRESET']);
      if (random() < 0.1) redis[pick(['flush', 'loseSplits'] as const)]();
      await pass(1 + Math.floor(random() * 300));
    }
    for (const node of nodes) node.failure = undefined;
    await pass(3000);
    for (const { core } of [...nodes, await new TestNode('added').start()])
      for (const [app, split] of wanted) expect(splitOn(core, app)).toBe(split);
  });

  it('stay cleared when a node starts with the old split on disk, and a saved one that is missing is added', async () => {
    const a = await new TestNode('a').start();
    setCanary(a.core, undefined);
    const b = new TestNode('b');
    for (const app of ['ORDERS', 'SAVED'])
      b.core.splits.merge({ app, at: 1, node: 'x', author: undefined, split: canary(10) }, 'storage');
    await b.start();
    expect([b.firstSplit, splitOn(a.core), splitOn(a.core, 'SAVED')]).toEqual([undefined, undefined, TEN]);
  });

  it('skip a damaged record with a warning, and replace it at the next write', async () => {
    redis.data.splits.set('ORDERS', '{"app":');
    const [a, b] = await twoNodes();
    expect(a.logs).toContainEqual(expect.stringContaining('Skipped the split of ORDERS in Redis'));
    setCanary(a.core, 10);
    await pass(5);
    expect(splitOn(b.core)).toBe(TEN);
  });

  it('do not grow without limit as applications come and go', async () => {
    const a = await new TestNode('a').start();
    for (let n = 0; n < MAX_STORED_SPLITS; n++)
      redis.data.splits.set(
        `OLD-${n}`,
        JSON.stringify({ app: `OLD-${n}`, at: MAX_STORED_SPLITS - n, node: 'x' }),
      );
    setCanary(a.core, 10);
    await pass(100);
    expect(redis.data.splits.size).toBe(MAX_SPLITS);
    expect([...redis.data.splits.values()].sort()).toEqual(splitRecordsOn(a.core));
  });
});
