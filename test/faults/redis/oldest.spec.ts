// docs/redis.md names the oldest supported Redis and the access rights that a node needs, and package.json names the oldest
// supported ioredis. These tests check that Muster really works with them.
import { afterAll, afterEach, describe, expect, it, jest } from '@jest/globals';
import { eventually } from '../../support/eventually.js';
import { freePort } from '../../support/processes.js';
import { setCanary } from '../../support/split-records.js';
import { allUp, expectHealth, expectListed, openNode, startNode, stopEverything } from './nodes.js';
import { openOnOldestDriver, removeOldestDriver, startOnOldestDriver } from './oldest-driver.js';
import {
  findHome,
  MANUAL,
  MASTER,
  oldestRedis,
  PATIENCE_MS,
  RedisServer,
  startRedis,
  startShards,
} from './servers.js';

const RIGHTS = /The rights `([^`]+)` are enough/.exec(MANUAL)![1];
const CONFIG = [`user muster on >s3cret ${RIGHTS}`, 'maxmemory-policy allkeys-lru'];
const LOGIN = { username: 'muster', password: 's3cret' };

jest.setTimeout(3 * PATIENCE_MS);
afterEach(stopEverything);
afterAll(removeOldestDriver);

async function standalone(program: string) {
  const home = await startRedis(CONFIG, undefined, program);
  return { home, url: home.url };
}

async function sentinel(program: string) {
  const { home } = await standalone(program);
  const lines = [`sentinel monitor ${MASTER} 127.0.0.1 ${home.port} 1`];
  const watcher = new RedisServer(await freePort(), lines, ['--sentinel'], undefined, program);
  await watcher.says(/\+monitor/);
  return { home, url: `redis+sentinel://127.0.0.1:${watcher.port}/${MASTER}` };
}

/** Starts a Cluster. The URL names only a dead port and a server without the registry's keys, so a node must be redirected. */
async function cluster(program: string) {
  const { home, others } = await findHome(await startShards(CONFIG, program));
  return { home, others, url: `redis+cluster://127.0.0.1:${await freePort()},127.0.0.1:${others[0]!.port}` };
}

describe('the oldest Redis, with the rights in the manual', () => {
  it.each([
    ['alone', standalone],
    ['behind Sentinel', sentinel],
    ['in a Cluster', cluster],
  ])('serves the oldest and the newest ioredis %s', async (_, start) => {
    const { program, version } = oldestRedis();
    const { home, url } = await start(program);
    expect(await home.call('info', 'server')).toContain(`redis_version:${version}.`);
    const [oldest, newest] = await Promise.all([openOnOldestDriver(url, LOGIN), openNode(url, LOGIN)]);
    await oldest.register('APP', 'one');
    await newest.register('APP', 'two');
    await expectListed([oldest, newest], allUp('one', 'two'));
    await eventually(async () =>
      expect((await home.call('client', 'list')).match(/user=muster/g)).toHaveLength(4),
    );
    expect(oldest.program.output).toContain('maxmemory-policy allkeys-lru');

    setCanary(newest.core, 10);
    await eventually(() => oldest.json('muster/splits/ORDERS'), PATIENCE_MS);

    await home.call('del', '{muster}:records');
    await eventually(async () => expect(await home.call('hlen', '{muster}:records')).toBe(2), PATIENCE_MS);
    await oldest.send('DELETE', 'apps/APP/two');
    await newest.register('APP', 'dead', { leaseInfo: { renewalIntervalInSecs: 1, durationInSecs: 1 } });
    await expectListed([oldest, newest], allUp('one'));
    await expectHealth([oldest, newest], { status: 'UP', nodes: 2 });
  });

  it('is followed to another shard when the slot moves, and names a wrong login', async () => {
    const { home, others, url } = await cluster(oldestRedis().program);
    const node = await openNode(url, LOGIN);
    await node.register('APP', 'one');
    await expectHealth([await startNode(url, { ...LOGIN, password: 'wrong' })], { error: 'WRONGPASS' });

    const target = others[1]!;
    const slot = await home.call('cluster', 'keyslot', '{muster}');
    await target.call('cluster', 'setslot', slot, 'node', await target.call('cluster', 'myid'));
    await target.call('cluster', 'bumpepoch');
    await eventually(async () => expect(await target.call('hlen', '{muster}:records')).toBe(1), PATIENCE_MS);
    await expectHealth([node], { status: 'UP' });
  });
});

it.each([
  ['READONLY', async () => `replicaof 127.0.0.1 ${await freePort()}`],
  ['OOM', async () => 'maxmemory 1'],
])('the oldest Redis is known to be %s, which is no fault in the settings', async (error, line) => {
  const { url } = await startRedis([await line()], undefined, oldestRedis().program);
  await expectHealth([await startNode(url)], { error });
});

describe('the oldest ioredis', () => {
  it.each([
    ['another database', '/5', {}, 'DB index is out of range'],
    ['the default user', '', { ...LOGIN, password: 'wrong' }, 'WRONGPASS'],
  ])('does not fall back to %s', async (_, path, login, error) => {
    const redis = await startRedis([...CONFIG, 'databases 1']);
    const node = await startOnOldestDriver(redis.url + path, login);
    await eventually(() => expect(node.program.output).toContain(error), PATIENCE_MS);
    expect(await redis.call('dbsize')).toBe(0);
  });
});
