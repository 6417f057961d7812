import { afterEach, describe, expect, it } from '@jest/globals';
import { eventually } from '../../support/eventually.js';
import { type MusterProcess, startMuster } from '../../support/muster-process.js';
import { urlAt } from '../../support/peer-keys.js';
import { freePort } from '../../support/processes.js';
import { startConsumer, startProvider } from '../support/services.js';
import { expectHealth, healthOf, stopEverything } from './nodes.js';
import { MASTER, PATIENCE_MS, startRedis, startSentinel, startShards } from './servers.js';

const TIMEOUT_MS = 240_000;
const FLEET = { 'ORDERS/a': 'UP', 'ORDERS/b': 'UP', 'SHOP/shop-1': 'UP' };
/** The services renew every second and their leases last five, so that a wrong eviction would happen within a test. */
const LEASE = {
  EUREKA_INSTANCE_LEASERENEWALINTERVALINSECONDS: '1',
  EUREKA_INSTANCE_LEASEEXPIRATIONDURATIONINSECONDS: '5',
};
Object.assign(process.env, LEASE);

afterEach(stopEverything);

async function openNode(url: string, port?: number) {
  const redis = [`url=${url}`, 'timeout=2s', 'node-timeout=4s'].map((key) => `--muster.cluster.redis.${key}`);
  const node = await startMuster([...redis, '--muster.cluster.start-wait=0'], { port });
  await eventually(async () => expect((await healthOf(node)).state).toBe('connected'), PATIENCE_MS);
  return node;
}

/**
 * Starts two providers and a consumer that keeps calling them. The providers prefer different registry nodes, so that no node
 * receives all the heartbeats.
 */
async function underLoad(urls: string[]) {
  const [a, b] = await Promise.all([startProvider('a', urls), startProvider('b', urls.toReversed())]);
  const consumer = await startConsumer(urls);
  await consumer.sees('a', 'b');
  const viewsBefore = (await consumer.report()).views.length;
  let probes = 0;

  /**
   * Checks that no running service was ever removed from the registry and that no call failed. It also checks that a dead
   * instance is evicted or, if `evicts` is false, that a registration and a cancellation pass between the nodes.
   */
  return async function expectUnharmed(nodes: MusterProcess[], { evicts = true } = {}) {
    const id = `dead-${probes++}`;
    const leaseInfo = { renewalIntervalInSecs: 1, durationInSecs: evicts ? 2 : 600 };
    await nodes[0]!.register('PROBE', id, { leaseInfo });
    await expectHealth(nodes, { status: 'UP', nodes: nodes.length });
    if (!evicts) {
      await eventually(() => nodes[1]!.json(`apps/PROBE/${id}`), PATIENCE_MS);
      await nodes[1]!.send('DELETE', `apps/PROBE/${id}`);
    }
    await eventually(async () => {
      for (const node of nodes) expect(await node.listed()).toEqual(FLEET);
    }, PATIENCE_MS);
    await consumer.expectServedBy(a, b);
    for (const { ids } of (await consumer.report()).views.slice(viewsBefore)) expect(ids).toEqual(['a', 'b']);
    for (const { program } of nodes) expect(program.output).not.toMatch(/(ORDERS|SHOP)\S+ was evicted/);
  };
}

describe('Nest services that call each other lose no call and no lease', () => {
  it(
    'when Redis is killed and returns empty, then freezes, and nodes are added and killed',
    async () => {
      const first = await startRedis();
      const ports = [await freePort(), await freePort(), await freePort()];
      const nodes = await Promise.all(ports.slice(0, 2).map((port) => openNode(first.url, port)));
      const expectUnharmed = await underLoad([ports[0]!, ports[2]!, ports[1]!].map((port) => urlAt(port)));

      await first.stop('SIGKILL');
      await expectHealth(nodes, { state: 'unreachable', evictionHeld: true });
      const redis = await startRedis([], first.port);
      await expectUnharmed(nodes, { evicts: false });

      redis.signal('SIGSTOP');
      await expectHealth(nodes, { state: 'unreachable', evictionHeld: true });
      redis.signal('SIGCONT');
      await expectUnharmed(nodes, { evicts: false });

      const added = await openNode(redis.url, ports[2]);
      expect(await added.listed()).toEqual(FLEET);
      const [leader, other] = (await healthOf(nodes[0]!)).judge ? nodes : nodes.toReversed();
      await leader!.program.stop('SIGKILL');
      await expectUnharmed([other!, added]);
      expect(other!.program.output).toMatch(/PROBE\S+ was evicted/);
    },
    TIMEOUT_MS,
  );

  it(
    'when Sentinel replaces a master that is still running, and when it replaces a dead one',
    async () => {
      const { master, replica, spare, sentinel } = await startSentinel();
      const url = `redis+sentinel://127.0.0.1:${await freePort()},127.0.0.1:${sentinel.port}/${MASTER}`;
      const nodes = await Promise.all([openNode(url), openNode(url)]);
      const expectUnharmed = await underLoad(nodes.map((node) => node.url));
      const expectAllOn = (port: number) =>
        eventually(async () => {
          const server = [replica, spare].find((one) => one.port === port)!;
          expect((await server.call('client', 'list')).match(/name=muster /g)).toHaveLength(4);
        }, PATIENCE_MS);

      await eventually(() => sentinel.call('sentinel', 'failover', MASTER), PATIENCE_MS);
      await expectAllOn(replica.port);
      await expectUnharmed(nodes, { evicts: false });

      await Promise.all([master.stop('SIGKILL'), replica.stop('SIGKILL')]);
      await expectAllOn(spare.port);
      await expectUnharmed(nodes);
    },
    TIMEOUT_MS,
  );

  it(
    'when the shard of a Cluster that has the registry freezes',
    async () => {
      const shards = await startShards();
      const sizes = () => Promise.all(shards.map((shard) => shard.call('dbsize')));
      const url = `redis+cluster://${shards.map(({ port }) => `127.0.0.1:${port}`).join()}`;
      const nodes = await Promise.all([openNode(url), openNode(url)]);
      const expectUnharmed = await underLoad(nodes.map((node) => node.url));
      const home = shards[(await sizes()).findIndex((size) => size > 0)]!;

      home.signal('SIGSTOP');
      await expectHealth(nodes, { state: 'unreachable', evictionHeld: true });
      home.signal('SIGCONT');
      await expectUnharmed(nodes);
    },
    TIMEOUT_MS,
  );
});
