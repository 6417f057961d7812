import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Redis } from 'ioredis';
import { Cluster } from '#registry-server/cluster/shared/cluster';
import { MAX_QUEUED_WRITES } from '#registry-server/cluster/redis/outbox';
import { whenOpen } from '../../support/cluster-contract.js';
import { eventually } from '../../support/eventually.js';
import { anInstance } from '../../support/instances.js';
import { freePort } from '../../support/processes.js';
import { setCanary, splitRecordsOn } from '../../support/split-records.js';
import {
  allUp,
  evictionsOn,
  expectHealth,
  expectListed,
  expectSplits,
  healthOf,
  keepAlive,
  linkTo,
  numbered,
  openNode,
  SHORT_LEASE,
  SHORT_LEASE_MS,
  startNode,
  stopEverything,
} from './nodes.js';
import { PATIENCE_MS, startRedis } from './servers.js';

const NO_PRESERVATION = { 'eureka.server.enable-self-preservation': false };
const DRAIN = 'status?value=OUT_OF_SERVICE';

jest.setTimeout(3 * PATIENCE_MS);
afterEach(stopEverything);

describe('when Redis fails', () => {
  it('nodes serve on, and restore it when it returns empty, with cancels and overrides', async () => {
    const redis = await startRedis();
    const [a, b] = [await openNode(redis.url), await openNode(redis.url)];
    const evicted = evictionsOn(a, b);
    await keepAlive(a, 'on-a');
    await keepAlive(b, 'on-b');
    for (const id of ['drained', 'drained-later', 'cancelled', 'cancelled-later'])
      await a.register('APP', id);
    await a.send('PUT', `apps/APP/drained/${DRAIN}`);
    await a.send('DELETE', 'apps/APP/cancelled');
    const kept = { ...allUp('on-a', 'on-b'), drained: 'OUT_OF_SERVICE' };
    await expectListed([a, b], { ...kept, ...allUp('drained-later', 'cancelled-later') });

    await redis.stop('SIGKILL');
    expect(await b.status('PUT', `apps/APP/drained-later/${DRAIN}`)).toBe(200);
    expect(await a.status('PUT', 'apps/APP/drained-later/metadata?weight=3')).toBe(200);
    expect(await a.status('DELETE', 'apps/APP/cancelled-later')).toBe(200);
    expect(await b.status('PUT', 'apps/APP/cancelled-later')).toBe(200);
    await b.register('APP', 'new');
    await expectHealth([a, b], {
      status: 'DEGRADED',
      state: 'unreachable',
      error: 'ECONNREFUSED',
      evictionHeld: true,
    });
    expect((await healthOf(b)).queuedHeartbeats).toBe(2);
    const c = await startNode(redis.url, {}, { 'muster.cluster.start-wait': '1m' });
    expect(await c.status('GET', 'apps')).toBe(403);
    await sleep(SHORT_LEASE_MS / 2);

    await startRedis([], redis.port);
    await whenOpen(c);
    expect(await c.listed()).toMatchObject({
      'APP/on-a': 'UP',
      'APP/on-b': 'UP',
      'APP/drained': 'OUT_OF_SERVICE',
    });
    await a.register('APP', 'dead', SHORT_LEASE);
    await expectListed([a, b, c], { ...kept, 'drained-later': 'OUT_OF_SERVICE', new: 'UP' });
    expect((await c.json('apps/APP/drained-later')).instance.metadata.weight).toBe('3');
    expect([...evicted]).toEqual(['dead']);
    await expectHealth([a, b, c], { status: 'UP', nodes: 3 });
  });

  it('by freezing, nodes answer edits and evict nobody, and catch up afterwards', async () => {
    const redis = await startRedis();
    const [a, b] = [await openNode(redis.url), await openNode(redis.url)];
    const evicted = evictionsOn(a, b);
    await keepAlive(a, 'on-a');
    await keepAlive(b, 'on-b');
    const stop = await keepAlive(b, 'dies');
    await expectListed([a, b], allUp('on-a', 'on-b', 'dies'));

    redis.signal('SIGSTOP');
    stop();
    expect(await a.status('PUT', `apps/APP/on-b/${DRAIN}`)).toBe(200);
    await expectHealth([a, b], { status: 'DEGRADED', state: 'unreachable', evictionHeld: true });
    await sleep(SHORT_LEASE_MS / 2);
    expect([evicted.size, a.core.leases.silentCount, b.core.leases.silentCount]).toEqual([0, 0, 0]);

    redis.signal('SIGCONT');
    await expectListed([a, b], { 'on-a': 'UP', 'on-b': 'OUT_OF_SERVICE' });
    expect([...evicted]).toEqual(['dies']);
  });

  it('by going back to an old snapshot, or by a flush, nodes put right what it lost', async () => {
    const first = await startRedis();
    const a = await openNode(first.url);
    for (const id of ['old', 'cancelled']) await a.register('APP', id);
    await a.send('PUT', 'apps/APP/old/metadata?settled=yes');
    setCanary(a.core, 10, 'CLEARED');
    await eventually(
      async () => expect(await first.call('hexists', '{muster}:splits', 'CLEARED')).toBe(1),
      PATIENCE_MS,
    );
    await first.call('save');
    setCanary(a.core, undefined, 'CLEARED');
    setCanary(a.core, 50);
    await a.register('APP', 'new');
    await a.send('DELETE', 'apps/APP/cancelled');
    await a.send('PUT', `apps/APP/old/${DRAIN}`);
    const wanted = { old: 'OUT_OF_SERVICE', new: 'UP' };
    const splits = splitRecordsOn(a.core);
    const second = await first.restartFromSnapshot();
    const b = await openNode(second.url);
    await expectListed([a, b], wanted);
    await expectSplits([a, b], splits);

    await second.call('flushall');
    const nodes = [a, b, await openNode(second.url)];
    await expectListed(nodes, wanted);
    await expectSplits(nodes, splits);
  });

  it('by running out of memory, nodes say so and deliver later', async () => {
    const redis = await startRedis();
    const [a, b] = [await openNode(redis.url), await openNode(redis.url)];
    await redis.call('config', 'set', 'maxmemory', 1);
    await a.register('APP', 'one');
    await expectHealth([a, b], { status: 'DEGRADED', error: 'OOM' });
    await redis.call('config', 'set', 'maxmemory', 0);
    await expectListed([a, b], allUp('one'));
  });

  it('the backlog stays bounded', async () => {
    const node = await startNode(`redis://127.0.0.1:${await freePort()}`);
    for (let n = 0; n < MAX_QUEUED_WRITES + 5; n++) node.core.registry.register(anInstance({ id: `i${n}` }));
    expect(node.app.get(Cluster).peers()).toMatchObject([{ queued: MAX_QUEUED_WRITES, dropped: 5 }]);
  });
});

describe('a node that is cut off from Redis', () => {
  it('causes no eviction with the heartbeats that it holds, even when Redis returns empty without it', async () => {
    const redis = await startRedis();
    const link = await linkTo(redis);
    const [a, b] = [await openNode(redis.url), await openNode(link.url)];
    const evicted = evictionsOn(a, b);
    await keepAlive(b, 'on-b');
    await expectListed([a, b], allUp('on-b'));
    await expectHealth([a], { nodes: 2 });

    link.cut();
    await expectHealth([a], { status: 'DEGRADED', state: 'connected', evictionHeld: true });
    await redis.call('flushall');
    await eventually(async () => expect(await redis.call('hlen', '{muster}:records')).toBe(1), PATIENCE_MS);
    await sleep(SHORT_LEASE_MS + 1000);
    link.heal();
    await expectHealth([a, b], { status: 'UP' });
    expect([...evicted]).toEqual([]);
  });

  it('is given up after node-timeout; on its return it reloads, and brings back only the living', async () => {
    const redis = await startRedis();
    const link = await linkTo(redis);
    const keys = { 'node-timeout': '1s', 'stream-length': 1 };
    const leader = await openNode(link.url, keys, NO_PRESERVATION);
    await expectHealth([leader], { judge: true });
    const other = await openNode(redis.url, keys, NO_PRESERVATION);
    await keepAlive(leader, 'living');
    const stop = await keepAlive(other, 'dead');
    await expectListed([leader, other], allUp('living', 'dead'));

    link.cut();
    stop();
    await expectListed([other], {});
    await expectHealth([other], { status: 'UP', judge: true, nodes: 1 });
    const evicted = evictionsOn(other);
    const missed = numbered('missed', 150);
    for (const id of missed) other.core.registry.register(anInstance({ app: 'APP', id }));
    link.heal();
    await expectListed([leader, other], allUp('living', ...missed));
    expect([...evicted]).toEqual([]);
  });
});

describe('while a lost node is waited for', () => {
  it('the others find a crash in seconds, and end a lease that was already silent', async () => {
    const redis = await startRedis();
    const link = await linkTo(redis);
    const others = { ...NO_PRESERVATION, 'muster.watch.crash-grace': '3s' };
    const [a, b, lost] = [
      await openNode(redis.url, {}, others),
      await openNode(redis.url, {}, others),
      await openNode(link.url, {}, others),
    ];
    const evicted = evictionsOn(a, b);
    await keepAlive(lost, 'on-lost');
    await a.register('APP', 'crashes');
    await a.register('APP', 'silent', { leaseInfo: { renewalIntervalInSecs: 1, durationInSecs: 7 } });
    const stream = new AbortController();
    await fetch(`${a.url}muster/watch?app=APP&id=crashes`, { signal: stream.signal });
    await eventually(() => expect(a.core.leases.silentCount).toBe(1), PATIENCE_MS);
    await sleep(500);

    link.cut();
    stream.abort();
    await expectListed([a, b], { 'on-lost': 'UP', crashes: 'DOWN' });
    expect([...evicted]).toEqual(['silent']);
    await expectHealth([a, b], { evictionHeld: true, nodes: 3 });
  });
});

describe('a node that falls behind the trimmed stream', () => {
  it('reloads', async () => {
    const redis = await startRedis(['stream-node-max-entries 1']);
    const [a, b] = [await openNode(redis.url, { 'stream-length': 1 }), await openNode(redis.url)];
    const ids = numbered('i', 20);
    for (const id of ids) a.core.registry.register(anInstance({ app: 'APP', id }));
    await expectListed([a, b], allUp(...ids));
    expect(b.logs.join()).toContain('fell behind the stream');
  });
});

describe('a saved file', () => {
  const HOUR_MS = 3_600_000;

  it('is served by a node that starts while Redis is down or full, but not by one with a wrong login', async () => {
    const dir = mkdtempSync(join(tmpdir(), 'muster-'));
    const redis = await startRedis();
    const admin = new Redis(redis.port, '127.0.0.1', { protocol: 2 });
    const withFile = { 'muster.storage.dir': dir };
    try {
      const first = await openNode(redis.url, {}, withFile);
      for (const id of ['kept', 'drained', 'cancelled']) await first.register('APP', id);
      await first.send('PUT', `apps/APP/drained/${DRAIN}`);
      await first.close();
      const other = await openNode(redis.url);
      await other.send('DELETE', 'apps/APP/cancelled');

      const turnedAway = await startNode(redis.url, { username: 'nobody', password: 'wrong' }, withFile);
      await expectHealth([turnedAway], { error: 'WRONGPASS' });
      expect(await turnedAway.status('GET', 'apps')).toBe(403);
      await turnedAway.close();

      await admin.config('SET', 'maxclients', 1);
      const crowdedOut = await openNode(redis.url, {}, withFile);
      await expectHealth([crowdedOut], { status: 'DEGRADED', state: 'unreachable' });
      await crowdedOut.close();
      await admin.config('SET', 'maxclients', 1000);

      const link = await linkTo(redis);
      link.cut();
      const alone = await openNode(link.url, {}, withFile);
      const wanted = { kept: 'UP', drained: 'OUT_OF_SERVICE' };
      await expectListed([alone], { ...wanted, cancelled: 'UP' });
      await expectHealth([alone], { status: 'DEGRADED', state: 'unreachable' });
      await alone.register('APP', 'new');
      link.heal();
      await expectListed([alone, other], { ...wanted, new: 'UP' });
      await expectHealth([alone], { status: 'UP' });
    } finally {
      admin.disconnect();
      await stopEverything();
      rmSync(dir, { recursive: true });
    }
  });

  it('brings back neither instances nor overrides that ended long ago, but serves a cluster that starts afresh', async () => {
    const dir = mkdtempSync(join(tmpdir(), 'muster-'));
    const redis = await startRedis();
    const withFile = (prefix: string) =>
      openNode(redis.url, { 'key-prefix': prefix }, { 'muster.storage.dir': dir });
    try {
      const saver = await withFile('long-ago');
      const override = { at: Date.now() - HOUR_MS, node: 'x', value: 'OUT_OF_SERVICE' as const };
      for (const id of ['cancelled', 'reused']) {
        await saver.register('APP', id);
        const { record } = saver.core.replica.share('APP', id)!;
        saver.core.replica.merge({ record: { ...record, override }, ageMs: 0 });
      }
      await saver.close();

      const afresh = await withFile('afresh');
      expect(await afresh.listed()).toEqual({
        'APP/cancelled': 'OUT_OF_SERVICE',
        'APP/reused': 'OUT_OF_SERVICE',
      });
      await afresh.close();
      expect(await redis.call('hlen', '{afresh}:records')).toBe(0);

      const running = await openNode(redis.url, { 'key-prefix': 'now' });
      await running.register('APP', 'reused');
      await redis.call('flushall');
      await eventually(
        async () => expect(await redis.call('hget', '{now}:meta', 'whole')).toBe('1'),
        PATIENCE_MS,
      );
      const returning = await withFile('now');
      expect(await returning.listed()).toEqual({ 'APP/reused': 'UP' });
      await running.register('APP', 'cancelled');
      await expectListed([returning, running], allUp('reused', 'cancelled'));
    } finally {
      await stopEverything();
      rmSync(dir, { recursive: true });
    }
  });
});
