import { describe, expect, it } from '@jest/globals';
import { keyOf } from '#protocol';
import { anInstance } from '../../../../test/support/instances.js';
import { TestCore } from '../../../../test/support/registry-core.js';
import { aRecord } from '../../../../test/support/store-contract.js';
import { MAX_QUEUED_WRITES, Outbox } from './outbox.js';
import { RedisTime } from './redis-time.js';

const key = (id: string) => keyOf('APP', id);
const broken = () => Promise.reject(new Error('connection lost'));

function setUp(...ids: string[]) {
  const core = new TestCore();
  const outbox = new Outbox(core.redisPort);
  for (const id of ids) core.registry.register(anInstance({ app: 'APP', id }));
  const takeWrites = async (limit = 100) => {
    const taken: string[] = [];
    await outbox.sendWrites(limit, async (keys) => {
      taken.push(...keys);
    });
    return taken;
  };
  const takeHeartbeats = () =>
    outbox.sendHeartbeats(new RedisTime(), async (heartbeats, renewals, isAll) => ({
      heartbeats,
      renewals,
      isAll,
    }));
  return { core, outbox, takeWrites, takeHeartbeats };
}

describe('the outbox', () => {
  it('queues an instance once however often it changes, and sends the oldest first', async () => {
    const { core, outbox, takeWrites } = setUp('a', 'b', 'c');
    core.registry.override('APP', 'a', 'DOWN');
    core.registry.cancel('APP', 'b');
    expect(await takeWrites(2)).toEqual([key('a'), key('b')]);
    expect(await takeWrites(2)).toEqual([key('c')]);
    expect([outbox.queuedWrites, outbox.oldestWriteAt, outbox.stats.sent]).toEqual([0, Infinity, 3]);
  });

  it('queues nothing that came from Redis or a saved file, and no eviction', () => {
    const { core, outbox } = setUp();
    core.replica.restore({ record: aRecord('shared'), ageMs: 0 }, 'cluster');
    core.replica.restore({ record: aRecord('saved'), ageMs: Infinity }, 'storage');
    core.replica.evict('APP', 'shared', 'local');
    expect(outbox.queuedWrites).toBe(0);
  });

  it('counts a write as waiting until Redis has confirmed it, and queues a change made meanwhile', async () => {
    const { core, outbox, takeWrites } = setUp('a');
    const queuedAt = core.clock.monotonicMs();
    core.clock.advance(100);
    await outbox.sendWrites(10, async () => {
      core.registry.override('APP', 'a', 'DOWN');
      expect([outbox.queuedWrites, outbox.oldestWriteAt]).toEqual([2, queuedAt]);
    });
    expect(await takeWrites()).toEqual([key('a')]);
  });

  it('drops a write when it is full, and says so', () => {
    const { core, outbox } = setUp();
    for (let n = 0; n < MAX_QUEUED_WRITES; n++) outbox.queue(key(`i${n}`));
    core.registry.register(anInstance({ app: 'APP', id: 'i0' }));
    expect(outbox.overflowed).toBe(false);
    core.registry.register(anInstance({ app: 'APP', id: 'one-too-many' }));
    expect([outbox.overflowed, outbox.stats.dropped, outbox.queuedWrites]).toEqual([
      true,
      1,
      MAX_QUEUED_WRITES,
    ]);
  });

  it("sends only an instance's latest heartbeat, and counts all of them", async () => {
    const { core, takeHeartbeats } = setUp('a');
    core.registry.renew('APP', 'a');
    core.clock.advance(500);
    core.registry.renew('APP', 'a');
    const silentAt = core.clock.monotonicMs() + 45_000;
    expect(await takeHeartbeats()).toEqual({ heartbeats: [[key('a'), silentAt]], renewals: 2, isAll: true });
    expect(await takeHeartbeats()).toEqual({ heartbeats: [], renewals: 0, isAll: true });
  });

  it('splits many heartbeats into batches, and marks only the last as complete', async () => {
    const ids = Array.from({ length: 2001 }, (_, n) => `i${n}`);
    const { core, takeHeartbeats } = setUp(...ids);
    for (const id of ids) core.registry.renew('APP', id);
    const batches = [await takeHeartbeats(), await takeHeartbeats()];
    expect(batches.map(({ heartbeats, isAll }) => [heartbeats.length, isAll])).toEqual([
      [2000, false],
      [1, true],
    ]);
  });

  it('keeps the heartbeats of a failed sync, except for an instance that has left meanwhile', async () => {
    const { core, outbox, takeHeartbeats } = setUp('stays', 'leaves');
    for (const id of ['stays', 'leaves']) core.registry.renew('APP', id);
    const sending = outbox.sendHeartbeats(new RedisTime(), broken);
    core.registry.cancel('APP', 'leaves');
    await expect(sending).rejects.toThrow('connection lost');
    expect((await takeHeartbeats()).heartbeats).toEqual([[key('stays'), expect.any(Number)]]);
  });

  it('keeps the stream claims of a failed sync, unless a newer one has replaced them', async () => {
    const { core, outbox } = setUp('stays', 'closes');
    core.holders.hold({ app: 'APP', id: 'stays' }, 'open');
    const close = core.holders.hold({ app: 'APP', id: 'closes' }, 'open');
    const sending = outbox.sendClaims(broken);
    close();
    await expect(sending).rejects.toThrow('connection lost');
    expect(await outbox.sendClaims(async (claims) => claims)).toEqual([
      [key('closes'), 'ended'],
      [key('stays'), 'open'],
    ]);
  });

  it("passes on its own callers' failure reports once, and not those of other nodes", () => {
    const { core, outbox } = setUp('a', 'b');
    core.reports.add('APP', 'a', 'local');
    core.reports.add('APP', 'b', 'cluster');
    expect(outbox.takeReports()).toEqual([key('a')]);
    expect(outbox.takeReports()).toEqual([]);
  });
});
