import { describe, expect, it, jest } from '@jest/globals';
import { keyOf } from '#protocol';
import { FakeClock } from '../../../../test/support/fake-clock.js';
import { anInstance } from '../../../../test/support/instances.js';
import { MemoryRedis } from '../../../../test/support/memory-store.js';
import { TestCore } from '../../../../test/support/registry-core.js';
import { aRecord, STORE_RULES, writeOf } from '../../../../test/support/store-contract.js';
import type { RegistryRules } from '../../registry/registry-core.js';
import { TOMBSTONE_RETENTION_MS } from '../../registry/tombstones.js';
import { Outbox } from './outbox.js';
import { RecordExchange } from './record-exchange.js';
import { SharedLeases } from './shared-leases.js';
import { NO_CHECKPOINT } from './store.js';

const ONE = keyOf('APP', 'one');
const never = () => false;
const always = () => true;

async function nodeOn(redis: MemoryRedis, name: string, rules: Partial<RegistryRules> = {}) {
  const core = new TestCore(rules, name, redis.clock as FakeClock);
  const store = redis.connect(name, STORE_RULES);
  await store.hello(NO_CHECKPOINT);
  const outbox = new Outbox(core.redisPort);
  const log = { log: jest.fn(), warn: jest.fn() };
  const records = new RecordExchange(core.redisPort, store, outbox, new SharedLeases(core.redisPort), log);
  return {
    core,
    store,
    outbox,
    records,
    log,
    register: (id: string) => core.registry.register(anInstance({ app: 'APP', id })),
    sendQueued: () => outbox.sendWrites(100, (keys) => records.send(keys)),
    ids: () => [...core.table.entries()].map(({ record }) => record.id).sort(),
  };
}

/** Sets up two nodes that both have the instance `one`, as Redis does. */
async function setUp() {
  const clock = new FakeClock();
  const redis = new MemoryRedis(clock);
  const [a, b] = [await nodeOn(redis, 'a'), await nodeOn(redis, 'b')];
  a.register('one');
  await a.sendQueued();
  await b.records.compare(never);
  return { clock, redis, a, b };
}

describe('exchanging records with Redis', () => {
  it('merges a refused write with the stored record, so that concurrent edits both survive', async () => {
    const { a, b } = await setUp();
    a.core.registry.override('APP', 'one', 'OUT_OF_SERVICE');
    b.core.registry.editMetadata('APP', 'one', { weight: '3' });
    await a.sendQueued();
    await b.sendQueued();
    expect(b.outbox.queuedWrites).toBe(1);
    await b.sendQueued();
    await a.records.compare(never);
    for (const { core, outbox } of [a, b]) {
      expect(core.registry.find('APP', 'one')).toMatchObject({
        status: 'OUT_OF_SERVICE',
        metadata: { weight: '3' },
      });
      expect(outbox.queuedWrites).toBe(0);
    }
  });

  it("puts back the override's author that a node of an earlier release dropped", async () => {
    const { a, b } = await setUp();
    a.core.registry.override('APP', 'one', 'DOWN', undefined, { origin: 'local', actor: 'alice' });
    await a.sendQueued();
    const { record } = a.core.replica.share('APP', 'one')!;
    const version = { ...record.version, at: record.override!.at + 1, node: 'old' };
    await b.store.write([
      writeOf({ ...record, version, override: { ...record.override!, by: undefined } }, 0),
    ]);
    await a.records.compare(never);
    await a.sendQueued();
    await b.records.compare(never);
    expect(b.core.replica.share('APP', 'one')?.record).toMatchObject({ version, override: { by: 'alice' } });
  });

  it('fetches only the records whose head differs, and takes the heartbeat of the others', async () => {
    const { clock, a, b } = await setUp();
    a.register('two');
    await a.sendQueued();
    clock.advance(700);
    const fetch = jest.spyOn(b.store, 'fetch');
    const changes = (await b.store.changesAfter(0))!;
    await b.records.follow(changes.map(([key, head]) => [key, head, clock.wallMs() - 100]));
    expect(fetch.mock.calls).toEqual([[[keyOf('APP', 'two')]]]);
    expect(b.core.leases.ageMs(b.records.entry(ONE)!)).toBe(100);
  });

  it('does not send an instance from a saved file until it has renewed', async () => {
    const { redis, a } = await setUp();
    a.core.storagePort.restore({ record: aRecord('saved'), ageMs: Infinity });
    await a.records.compare(never);
    expect(redis.data.records.size).toBe(1);
    a.core.registry.renew('APP', 'saved');
    await a.records.compare(never);
    expect(redis.data.records.size).toBe(2);
  });

  it("follows another node's eviction, unless this node has had a heartbeat since", async () => {
    const { clock, redis, a, b } = await setUp();
    clock.advance(90_000);
    a.core.registry.renew('APP', 'one');
    redis.data.records.delete(ONE);
    for (const { records } of [a, b]) await records.follow([[ONE, '', clock.wallMs()]]);
    expect([a.ids(), a.outbox.queuedWrites]).toEqual([['one'], 1]);
    expect([b.ids(), b.outbox.queuedWrites]).toEqual([[], 0]);
  });

  it.each([
    ['writes back an expired instance that Redis has lost', never, ['one', 'renewing']],
    ['drops an expired instance that Redis may have evicted', always, ['renewing']],
  ])('%s', async (_, mayHaveBeenEvicted, kept) => {
    const { clock, redis, a } = await setUp();
    clock.advance(90_000);
    a.register('renewing');
    redis.data.records.delete(ONE);
    await a.records.compare(mayHaveBeenEvicted);
    expect(a.ids()).toEqual(kept);
    expect([...redis.data.records.keys()]).toEqual(kept.map((id) => keyOf('APP', id)));
  });

  it.each([
    ['drops an old', TOMBSTONE_RETENTION_MS, 'UP'],
    ['keeps a recent', TOMBSTONE_RETENTION_MS - 1, 'DOWN'],
  ])('%s override from a saved file that Redis lacks', async (_, ageMs, status) => {
    const { clock, redis } = await setUp();
    const c = await nodeOn(redis, 'c');
    const override = { at: clock.wallMs() - ageMs, node: 'c', value: 'DOWN' } as const;
    c.core.storagePort.restore({ record: aRecord('one', { override, reportedAt: 0 }), ageMs: Infinity });
    c.records.dropsOldOverrides = true;
    await c.records.compare(never);
    expect(c.core.registry.find('APP', 'one')?.status).toBe(status);
  });

  it('skips records that are damaged or do not fit, and warns once', async () => {
    const { clock, redis, a } = await setUp();
    await a.store.write(['two', 'three'].map((id) => writeOf(aRecord(id), clock.wallMs())));
    redis.data.records.get(ONE)!.record = '{"app":';
    const small = await nodeOn(redis, 'c', { maxInstances: 1 });
    await small.records.compare(never);
    expect(small.ids()).toEqual(['two']);
    expect(small.log.warn.mock.calls).toEqual([[expect.stringContaining(`Skipped ${ONE}`)]]);
  });
});
