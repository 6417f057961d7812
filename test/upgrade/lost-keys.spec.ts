// These tests delete keys from Redis while nodes of the latest release ("old") and of the current code ("new") share
// it. Old nodes do not notice such a loss by themselves.
import { afterEach, expect, it, jest } from '@jest/globals';
import { expectHealth, expectListed, openNode, stopEverything } from '../faults/redis/nodes.js';
import { PATIENCE_MS, startRedis } from '../faults/redis/servers.js';
import { whenOpen } from '../support/cluster-contract.js';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { RELEASE } from './build-release.mjs';

const INSTANCE_KEYS = ['records', 'heads', 'leases', 'gone'];

jest.setTimeout(3 * PATIENCE_MS);
afterEach(stopEverything);

async function startOld() {
  const redis = await startRedis();
  const args = [`--muster.cluster.redis.url=${redis.url}`, '--muster.cluster.start-wait=0'];
  const old = await startMuster(args, { root: RELEASE });
  await whenOpen(old);
  await old.register('APP', 'drained');
  await old.send('PUT', 'apps/APP/drained/status?value=OUT_OF_SERVICE');
  await eventually(async () => expect(await redis.call('hlen', '{muster}:records')).toBe(1), PATIENCE_MS);
  return { redis, old };
}

it('a new node has an old one restore what Redis lost', async () => {
  const { redis, old } = await startOld();
  // The first round deletes the keys before any new node has ever used this Redis.
  for (const names of [INSTANCE_KEYS, ...INSTANCE_KEYS.map((name) => [name]), ['meta'], INSTANCE_KEYS]) {
    await redis.call('del', ...names.map((name) => `{muster}:${name}`));
    const added = await openNode(redis.url);
    expect([names, await added.listed()]).toEqual([names, { 'APP/drained': 'OUT_OF_SERVICE' }]);
    await expectHealth([old, added], { status: 'UP' });
    await added.close();
    // Waits until the old node has forgotten the closed node. Otherwise it would write the closed node back into
    // Redis with the next restore, and eviction would then wait for that node.
    await expectHealth([old], { nodes: 1 });
  }
});

it('neither sees a loss where there is none, while the old one evicts the last instance', async () => {
  const { redis, old } = await startOld();
  await expectHealth([old], { judge: true });
  const added = await openNode(redis.url);
  await added.register('APP', 'drained', { leaseInfo: { renewalIntervalInSecs: 1, durationInSecs: 1 } });
  await expectListed([old, added], {});
  await expectHealth([old, added], { status: 'UP' });
  expect(old.program.output + added.logs.join()).not.toMatch(/has lost|Skipped/);
});
