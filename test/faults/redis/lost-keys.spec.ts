import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { keyOf } from '#protocol';
import { KEY_NAMES } from '#registry-server/cluster/redis/scripts';
import { Cluster } from '#registry-server/cluster/shared/cluster';
import { whenOpen } from '../../support/cluster-contract.js';
import { eventually } from '../../support/eventually.js';
import type { RegistryApp } from '../../support/registry-app.js';
import type { RegistryHttp } from '../../support/registry-http.js';
import { setCanary, splitOn } from '../../support/split-records.js';
import {
  allUp,
  expectHealth,
  expectListed,
  linkTo,
  openNode,
  startNode,
  stopEverything,
  stopNodes,
} from './nodes.js';
import { PATIENCE_MS, type RedisServer, startRedis } from './servers.js';

const WANTED = { plain: 'UP', drained: 'OUT_OF_SERVICE' };
const LISTED = { 'APP/plain': 'UP', 'APP/drained': 'OUT_OF_SERVICE' };
const INSTANCE_KEYS = ['records', 'heads', 'leases', 'gone'];
const LOSS = /has lost/;

jest.setTimeout(3 * PATIENCE_MS);
afterEach(stopEverything);

const lose = (redis: RedisServer, names: readonly string[], prefix = 'muster') =>
  redis.call('del', ...names.map((name) => `{${prefix}}:${name}`));

/**
 * Registers a plain, a drained and a cancelled instance. None of them sends heartbeats, because a heartbeat would make the
 * node write a lost record again and so hide a fault in the repair that is being tested.
 */
async function fill(node: RegistryHttp) {
  for (const id of ['plain', 'drained', 'cancelled']) await node.register('APP', id);
  await node.send('DELETE', 'apps/APP/cancelled');
  await node.send('PUT', 'apps/APP/drained/status?value=OUT_OF_SERVICE');
}

const expectStored = (redis: RedisServer, prefix = 'muster') =>
  eventually(async () => {
    const keys = ['plain', 'drained', 'cancelled'].map((id) => keyOf('APP', id));
    const stored = [
      ...(await redis.call('hmget', `{${prefix}}:records`, ...keys)),
      ...(await redis.call('hmget', `{${prefix}}:heads`, ...keys)),
      ...(await redis.call('zmscore', `{${prefix}}:leases`, ...keys.slice(0, 2))),
      await redis.call('zscore', `{${prefix}}:gone`, keys[2]!),
    ];
    expect([prefix, stored]).toEqual([prefix, Array(9).fill(expect.any(String))]);
  }, PATIENCE_MS);

/** Checks that the node still refuses to serve lists after several exchanges with Redis, each of which could have opened it. */
async function expectClosed(node: RegistryApp) {
  await expectHealth([node], { status: 'DEGRADED', state: 'loading', evictionHeld: true });
  const contacts = new Set();
  await eventually(() => {
    contacts.add(Math.round(node.app.get(Cluster).peers()[0]!.lastContactAt! / 100));
    expect(contacts.size).toBeGreaterThan(3);
  }, PATIENCE_MS);
  expect(await node.status('GET', 'apps')).toBe(403);
}

describe('when Redis loses keys', () => {
  it('running nodes restore each one, and the first list of a new node is whole', async () => {
    const redis = await startRedis();
    const losses = [...KEY_NAMES.map((name) => [name]), ['records', 'heads'], INSTANCE_KEYS, KEY_NAMES];
    await Promise.all(
      losses.map(async (names) => {
        const prefix = names.join('-');
        const keys = { 'key-prefix': prefix, timeout: '20s' };
        const running = await openNode(redis.url, keys);
        setCanary(running.core, 10);
        await fill(running);
        await expectStored(redis, prefix);
        await expectHealth([running], { status: 'UP' });

        await lose(redis, names, prefix);
        // If every key is lost, Redis no longer lists the running node. Only `start-wait` then keeps the new node from
        // serving an empty registry.
        const wait = names === KEY_NAMES ? '1m' : 0;
        const added = await openNode(redis.url, keys, { 'muster.cluster.start-wait': wait });
        expect([prefix, await added.listed(), splitOn(added.core)]).toEqual([
          prefix,
          LISTED,
          splitOn(running.core),
        ]);
        await expectStored(redis, prefix);
        await added.register('APP', 'later');
        await expectListed([running, added], { ...WANTED, later: 'UP' });
        await expectHealth([running, added], { status: 'UP', nodes: 2 });
      }),
    );
  });

  it.each([[['heads']], [['meta', ...INSTANCE_KEYS]]])(
    'a new node waits beyond its start wait for a node that is cut off (%j)',
    async (names) => {
      const redis = await startRedis();
      const link = await linkTo(redis);
      await fill(await openNode(link.url));
      await expectStored(redis);
      link.cut();
      await lose(redis, names);
      const added = await startNode(redis.url);
      await expectClosed(added);

      link.heal();
      await whenOpen(added);
      expect(await added.listed()).toEqual(LISTED);
    },
  );

  it('a new node serves its saved state while it waits, and without one opens after the node timeout', async () => {
    const dir = mkdtempSync(join(tmpdir(), 'muster-'));
    try {
      const redis = await startRedis();
      const link = await linkTo(redis);
      const saver = await openNode(redis.url, {}, { 'muster.storage.dir': dir });
      await fill(saver);
      await saver.close();
      await openNode(link.url);
      link.cut();
      await lose(redis, ['records']);
      const withFile = await openNode(redis.url, {}, { 'muster.storage.dir': dir });
      expect(await withFile.listed()).toEqual(LISTED);
      await expectHealth([withFile], { status: 'DEGRADED', state: 'loading' });
      await withFile.close();
      await expectHealth([await openNode(redis.url, { 'node-timeout': '1s' })], { status: 'UP', nodes: 1 });
    } finally {
      await stopEverything();
      rmSync(dir, { recursive: true });
    }
  });

  it('eviction still waits for a node that is cut off, though the list of nodes was lost', async () => {
    const redis = await startRedis();
    const link = await linkTo(redis);
    const [node] = [await openNode(redis.url), await openNode(link.url)];
    await expectHealth([node], { status: 'UP', nodes: 2 });
    const epoch = () => redis.call('hget', '{muster}:meta', 'epoch');
    const before = await epoch();
    link.cut();
    await lose(redis, ['nodes']);
    await eventually(async () => expect(await epoch()).not.toBe(before), PATIENCE_MS);
    await expectHealth([node], { state: 'connected', nodes: 2, evictionHeld: true });
  });

  it('by real eviction, they are restored', async () => {
    const redis = await startRedis(['maxmemory 4mb', 'maxmemory-policy allkeys-lru']);
    const running = await openNode(redis.url);
    await fill(running);
    await expectStored(redis);
    const flood = `for i = 1, 100 do redis.call('SET', ARGV[1] .. i, string.rep('x', 50000)) end`;
    let round = 0;
    await eventually(async () => {
      await redis.call('eval', flood, 0, `cache:${round++}:`);
      expect(await redis.call('exists', ...INSTANCE_KEYS.map((name) => `{muster}:${name}`))).toBeLessThan(4);
    }, PATIENCE_MS);
    await redis.call('config', 'set', 'maxmemory', '64mb');

    const added = await openNode(redis.url, {}, { 'muster.cluster.start-wait': '1m' });
    expect(await added.listed()).toEqual(LISTED);
    await expectStored(redis);
    await expectHealth([running, added], { status: 'UP' });
  });
});

describe('a loss', () => {
  it('is noticed and logged by a running node', async () => {
    const redis = await startRedis();
    const node = await openNode(redis.url);
    await fill(node);
    await lose(redis, INSTANCE_KEYS);
    await expectStored(redis);
    expect(node.logs.join()).toContain('Redis has lost some of the registry');
  });

  it('while no node is running is logged by the next, which keeps what survived', async () => {
    const redis = await startRedis();
    await fill(await openNode(redis.url));
    await stopNodes();
    await redis.call('hdel', '{muster}:records', keyOf('APP', 'plain'));
    await lose(redis, ['leases', 'gone']);
    const node = await openNode(redis.url);
    expect(await node.listed()).toEqual({ 'APP/drained': 'OUT_OF_SERVICE' });
    expect(node.core.tombstones.get('APP', 'cancelled')).toBeDefined();
    expect(node.logs.join()).toMatch(LOSS);
    await expectHealth([node], { status: 'UP' });
  });

  it('is not seen where instances and nodes only come and go, until Redis is empty', async () => {
    const redis = await startRedis();
    const first = await openNode(redis.url);
    const epoch = await redis.call('hget', '{muster}:meta', 'epoch');
    await first.register('APP', 'dead', { leaseInfo: { renewalIntervalInSecs: 1, durationInSecs: 1 } });
    await first.register('APP', 'cancelled');
    await first.send('DELETE', 'apps/APP/cancelled');
    await expectListed([first], {});
    await redis.call('zadd', '{muster}:gone', 'XX', 1, keyOf('APP', 'cancelled'));
    await eventually(async () => expect(await redis.call('exists', '{muster}:records')).toBe(0), PATIENCE_MS);
    await first.close();
    const next = await openNode(redis.url);
    expect(await redis.call('hget', '{muster}:meta', 'epoch')).toBe(epoch);
    expect([...first.logs, ...next.logs].join()).not.toMatch(LOSS);
  });
});

describe('the eviction policy', () => {
  const warnings = (logs: string[]) => logs.filter((line) => line.includes('maxmemory-policy'));

  it.each([
    ['allkeys-lru', '+@all', 1],
    ['allkeys-lfu', '+@all -config', 1],
    ['allkeys-random', '+@all -info', 1],
    ['volatile-lru', '+@all', 0],
    ['noeviction', '+@all', 0],
  ])('%s, for a user with %s, gives %i warnings', async (policy, rights, count) => {
    const redis = await startRedis([`maxmemory-policy ${policy}`, `user muster on >pw ~* ${rights}`]);
    const node = await openNode(redis.url, { username: 'muster', password: 'pw' });
    expect(warnings(node.logs)).toEqual(Array(count).fill(expect.stringContaining(policy)));
  });

  it('is read again after a loss, and named once', async () => {
    const redis = await startRedis();
    const node = await openNode(redis.url);
    await fill(node);
    await redis.call('config', 'set', 'maxmemory-policy', 'allkeys-lru');
    for (const name of ['records', 'heads']) {
      await lose(redis, [name]);
      await expectStored(redis);
    }
    expect(warnings(node.logs)).toHaveLength(1);
  });

  it.each([
    ['forbidden', ['user default on nopass ~* +@all -@dangerous']],
    ['removed', ['rename-command INFO ""', 'rename-command CONFIG ""']],
  ])('is passed over in silence where INFO and CONFIG are %s', async (_, lines) => {
    const printed = jest.spyOn(console, 'warn');
    try {
      const redis = await startRedis(['maxmemory-policy allkeys-lru', ...lines]);
      const node = await openNode(redis.url);
      await node.register('APP', 'one');
      await expectHealth([node], { status: 'UP' });
      expect(node.logs.filter((line) => /Redis/.test(line))).toEqual([expect.stringContaining('In step')]);
      expect(printed).not.toHaveBeenCalled();
      await lose(redis, ['heads']);
      await expectListed([await openNode(redis.url)], allUp('one'));
    } finally {
      printed.mockRestore();
    }
  });
});
