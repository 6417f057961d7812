import { get } from 'node:http';
import { once } from 'node:events';
import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { keyOf, watchPath } from '#protocol';
import { headOf } from '#registry-server/cluster/redis/record-exchange';
import { type InstanceRecord, mergeRecords } from '#registry-server/registry/record';
import { PollTracker } from '#registry-server/cluster/shared/poll-tracker';
import { eventually } from '../../support/eventually.js';
import { anInstance } from '../../support/instances.js';
import type { RegistryApp } from '../../support/registry-app.js';
import {
  allUp,
  evictionsOn,
  expectHealth,
  expectListed,
  healthOf,
  keepAlive,
  keepRenewing,
  numbered,
  openNode,
  startNode,
  stopEverything,
  stopNodes,
} from './nodes.js';
import { PATIENCE_MS, type RedisServer, startRedis } from './servers.js';

let redis: RedisServer;
let fleets = 0;

beforeAll(async () => {
  redis = await startRedis();
});
jest.setTimeout(3 * PATIENCE_MS);
afterEach(stopNodes);
afterAll(stopEverything);

async function twoNodes(keys: Record<string, unknown> = {}) {
  const prefix = `fleet${fleets++}`;
  const another = () => openNode(redis.url, { 'key-prefix': prefix, timeout: '10s' }, keys);
  return { a: await another(), b: await another(), another, prefix };
}

describe('nodes on one Redis', () => {
  it('agree on who is silent and on self-preservation, and one of them evicts', async () => {
    const { a, b, another } = await twoNodes();
    const evicted = evictionsOn(a, b);
    const [steady, cutOff] = [numbered('steady', 6), numbered('cut-off', 4)];
    await keepAlive(a, ...steady);
    // These four instances get a longer lease, so that all of them have missed a heartbeat before the first one expires.
    const leaseInfo = { renewalIntervalInSecs: 1, durationInSecs: 4 };
    for (const id of cutOff) await b.register('APP', id, { leaseInfo });
    const c = await another();
    await eventually(() => {
      for (const { core } of [a, b, c])
        expect([core.leases.silentCount, core.leases.expired.size, core.preservation.active]).toEqual([
          4,
          4,
          true,
        ]);
    }, PATIENCE_MS);
    expect([...evicted]).toEqual([]);
    const isLeader = await Promise.all([a, b, c].map(async (node) => (await healthOf(node)).judge));
    expect(isLeader.filter(Boolean)).toHaveLength(1);
    c.core.renewalRate.sample();
    expect(c.core.renewalRate.lastMinute).toBeGreaterThan(steady.length);

    // Node a, which started first and leads the evictions, stops. Two of the four silent instances then resume their
    // heartbeats on node c, and must not be evicted even if node b becomes the leader.
    keepRenewing(b, ...steady);
    await a.close();
    keepRenewing(c, ...cutOff.slice(2));
    await expectListed([b, c], allUp(...steady, ...cutOff.slice(2)));
    expect([...evicted].sort()).toEqual(cutOff.slice(0, 2));
    await expectHealth([b, c], { status: 'UP', nodes: 2 });
  });

  it('put no heartbeat on the stream', async () => {
    const { a, b, prefix } = await twoNodes();
    await a.register('APP', 'one');
    await expectListed([b], allUp('one'));
    for (let n = 0; n < 20; n++) await b.send('PUT', 'apps/APP/one');
    await eventually(async () => expect(await redis.call('hget', `{${prefix}}:meta`, 'renewals')).toBe('20'));
    expect(await redis.call('xlen', `{${prefix}}:changes`)).toBe(1);
  });

  it('acknowledge an override only when Redis has it', async () => {
    const { a, b, prefix } = await twoNodes();
    await a.register('APP', 'one');
    await expectListed([b], allUp('one'));
    await redis.call('client', 'pause', 300, 'write');
    await a.send('PUT', 'apps/APP/one/status?value=OUT_OF_SERVICE');
    expect(await redis.call('hget', `{${prefix}}:records`, keyOf('APP', 'one'))).toContain('OUT_OF_SERVICE');
  });

  it('suspect an instance whose stream broke, but not one that renews on another node', async () => {
    const { a, b } = await twoNodes({ 'muster.watch.crash-grace': '2s' });
    const ids = ['crashed', 'moved', 'stand-in'];
    for (const id of ids) await a.register('APP', id);
    await expectListed([b], allUp(...ids));
    const suspected: string[] = [];
    a.core.table.changes.subscribe(({ cause, record }) => cause === 'suspicion' && suspected.push(record.id));
    const stream = async (node: RegistryApp, id: string) => {
      const request = get(node.url + watchPath({ instance: { app: 'APP', id } }), { agent: false });
      request.on('error', () => {});
      await once(request, 'response');
      return request;
    };
    (await stream(a, 'moved')).destroy();
    (await stream(a, 'crashed')).destroy();
    keepRenewing(b, 'moved');
    await expectListed([a, b], { ...allUp(...ids), crashed: 'DOWN' });
    expect(suspected).toEqual(['crashed']);
  });

  it('know whether anybody polls on any of them', async () => {
    const keys = { 'key-prefix': 'pollers', timeout: '10s' };
    const [a, b] = [await startNode(redis.url, keys), await startNode(redis.url, keys)];
    const expectPollers = (somePoll: boolean) =>
      eventually(
        async () => expect(await a.json('muster/pollers?listedForMs=0')).toEqual({ somePoll }),
        PATIENCE_MS,
      );
    await expectHealth([a, b], { status: 'UP', nodes: 2 });
    await expectPollers(false);
    await b.json('apps');
    await eventually(() => expect(a.app.get(PollTracker).report([]).polledAgoMs).toBeDefined());
    await expectPollers(true);
  });

  it('end with the merge of concurrent records, in memory and in Redis', async () => {
    const { a, b, prefix } = await twoNodes();
    const stamp = { at: fc.integer({ min: 1, max: 3 }), node: fc.constantFrom('a', 'B', 'a-', '_') };
    const mark = fc.option(fc.record(stamp), { nil: undefined });
    const parts = fc.record({
      version: fc.record({ rank: stamp.at, ...stamp }),
      override: mark,
      suspicion: mark,
    });
    const merged = fc.sample(fc.tuple(parts, parts), { seed: 9, numRuns: 300 }).map((pair, n) => {
      const id = `i${n}:é`;
      const records = pair.map((part): InstanceRecord => {
        const instance = part.version.at === 2 ? undefined : anInstance({ app: 'APP', id });
        return { app: 'APP', id, instance, baseStatus: 'UP', reportedAt: 1, ...part };
      });
      [a, b].forEach(({ core }, side) => core.replica.merge({ record: records[side]!, ageMs: 0 }, 'local'));
      return mergeRecords(records[0]!, records[1]!);
    });
    await eventually(async () => {
      const stored = await redis.call(
        'hmget',
        `{${prefix}}:heads`,
        ...merged.map(({ id }) => keyOf('APP', id)),
      );
      expect(stored).toEqual(merged.map(headOf));
      for (const { core } of [a, b])
        expect(merged.map(({ id }) => headOf(core.replica.share('APP', id)!.record))).toEqual(stored);
    }, PATIENCE_MS);
  });
});
