// Several registry nodes that run the bridge together, as peers and on Redis.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { type RedisServer, startRedis } from '../faults/redis/servers.js';
import { peerKeys } from '../support/peer-keys.js';
import { freePort } from '../support/processes.js';
import {
  addPodOf,
  BridgedCluster,
  deploy,
  podName,
  QUIET_MS,
  type RegistryNode,
  soon,
} from './support/bridge.js';
import { START_TIMEOUT_MS } from './support/control-plane.js';
import { type Namespace, podAddress } from './support/objects.js';

const [A, B, C, D] = ['192.0.2.1', '192.0.2.2', '192.0.2.3', '192.0.2.4'];

let cluster: BridgedCluster;
let shop: Namespace;
let redis: RedisServer | undefined;

jest.setTimeout(START_TIMEOUT_MS);
beforeAll(async () => {
  cluster = await BridgedCluster.start();
  shop = cluster.shop;
});
afterEach(async () => {
  await cluster.reset();
  await redis?.stop('SIGKILL');
});
afterAll(() => cluster?.plane.stop());

/** Starts one peer for each set of keys, and waits until each can reach the others. */
async function startPeers(keys: object[]): Promise<RegistryNode[]> {
  const ports: number[] = [];
  while (ports.length < keys.length) ports.push(await freePort());
  const nodes = await Promise.all(
    keys.map((own, n) => cluster.startNode(peerKeys(ports, { ...own }), ports[n])),
  );
  for (const node of nodes)
    await soon(async () =>
      expect((await node.metrics()).match(/^muster_peer_up\S* 1$/gm)).toHaveLength(keys.length - 1),
    );
  return nodes;
}

async function startOnRedis(keys: object[]): Promise<RegistryNode[]> {
  redis = await startRedis();
  const shared = { 'muster.cluster.redis.url': redis.url, 'muster.cluster.start-wait': 0 };
  return Promise.all(keys.map((own) => cluster.startNode({ ...shared, ...own })));
}

const allList = (nodes: RegistryNode[], app: string, addresses: string[]) =>
  Promise.all(nodes.map((node) => node.lists(app, addresses)));

const writesOf = (nodes: RegistryNode[]) =>
  Promise.all(nodes.map((node) => node.metric('muster_kubernetes_writes_total')));

const sum = (numbers: number[]) => numbers.reduce((total, number) => total + number, 0);

/** Deploys a Service with pods at A and B, and returns the index of the node that wrote the second of them. */
async function findWriter(nodes: RegistryNode[], service: string): Promise<number> {
  await deploy(shop, service, [A]);
  await allList(nodes, service, [A]);
  const before = await writesOf(nodes);
  await addPodOf(shop, service, B);
  await allList(nodes, service, [A, B]);
  return (await writesOf(nodes)).findIndex((writes, n) => writes > before[n]);
}

describe.each([
  { title: 'three peers', name: 'peers', size: 3, start: startPeers },
  { title: 'two nodes on Redis', name: 'redis', size: 2, start: startOnRedis },
])('$title', ({ name, size, start }) => {
  const withDefaults = () => start(Array.from({ length: size }, () => ({})));

  it('write each change once between them', async () => {
    const service = `${name}-steady`;
    const nodes = await withDefaults();
    await findWriter(nodes, service);
    const watchers = await Promise.all(nodes.map((node) => cluster.watch(node, service)));
    const before = sum(await writesOf(nodes));

    const ips = Array.from({ length: 20 }, (_, n) => podAddress(n + 10));
    const expected: string[] = [];
    const allSee = (change: string) => {
      expected.push(change);
      return soon(() => watchers.forEach(({ changes }) => expect(changes).toContain(change)));
    };
    for (const ip of ips) {
      await addPodOf(shop, service, ip);
      await allSee(`${ip} UP`);
      await shop.deletePod(podName(service, ip));
      await allSee(`${ip} left`);
    }
    await sleep(QUIET_MS);

    // On a busy machine a node may rightly take over from one that is slow, and repeat that one's latest write.
    const most = 1.2 * expected.length;
    const writes = sum(await writesOf(nodes)) - before;
    expect(writes).toBeGreaterThanOrEqual(expected.length);
    expect(writes).toBeLessThanOrEqual(most);
    for (const { changes } of watchers) {
      expect(changes.filter((change, n) => change !== changes[n - 1])).toEqual(expected);
      expect(changes.length).toBeLessThanOrEqual(most);
    }
  });

  it('go on when the one that writes is killed', async () => {
    const service = `${name}-killed`;
    const nodes = await withDefaults();
    const [writer] = nodes.splice(await findWriter(nodes, service), 1);
    const watcher = await cluster.watch(nodes[0], service);

    await writer.program.stop('SIGKILL');
    await addPodOf(shop, service, C);
    await shop.deletePod(podName(service, B));
    await allList(nodes, service, [A, C]);
    await soon(() => expect(new Set(watcher.changes)).toEqual(new Set([`${C} UP`, `${B} left`])));
    await shop.delete(`services/${service}`);
    await allList(nodes, service, []);
  });

  it('do not flap when the one that writes hears nothing more from the API server', async () => {
    const service = `${name}-cut`;
    const links = await Promise.all(Array.from({ length: size }, () => cluster.startLink()));
    const nodes = await start(links.map(({ keys }) => keys));
    const writer = await findWriter(nodes, service);
    const watchers = await Promise.all(nodes.map((node) => cluster.watch(node, service)));

    links[writer].cut();
    await addPodOf(shop, service, C);
    await shop.deletePod(podName(service, B));
    await deploy(shop, `${service}-new`, [D]);
    await allList(nodes, service, [A, C]);
    await allList(nodes, `${service}-new`, [D]);
    const writesWhenCut = await writesOf([nodes[writer]]);
    await sleep(QUIET_MS);

    links[writer].heal();
    await nodes[writer].reports({ state: 'following', services: 2 });
    await sleep(QUIET_MS);
    expect(await writesOf([nodes[writer]])).toEqual(writesWhenCut);
    for (const { changes } of watchers) expect(new Set(changes)).toEqual(new Set([`${C} UP`, `${B} left`]));
    await allList(nodes, service, [A, C]);
  });
});

it('a peer without the bridge lists the same instances, and takes a drain that lasts', async () => {
  const nodes = await startPeers([{}, {}, { 'muster.kubernetes.enabled': false }]);
  const plain = nodes[2];
  await deploy(shop, 'orders', [A, B]);
  await allList(nodes, 'orders', [A, B]);
  expect(await plain.metric('muster_expected_renewals')).toBe(0);

  const { instanceId } = await plain.instanceAt('orders', A);
  const drain = `apps/ORDERS/${encodeURIComponent(instanceId)}/status?value=OUT_OF_SERVICE`;
  expect(await plain.status('PUT', drain)).toBe(200);
  await allList(nodes, 'orders', [`${A} OUT_OF_SERVICE`, B]);
  await shop.patch(`pods/${podName('orders', A)}`, { metadata: { labels: { version: '2' } } });
  await soon(async () => expect((await plain.instanceAt('orders', A)).metadata.version).toBe('2'));
  await shop.deletePod(podName('orders', B));
  await allList(nodes, 'orders', [`${A} OUT_OF_SERVICE`]);

  await plain.register('ORDERS', 'own-c', { ipAddr: C });
  await addPodOf(shop, 'orders', C);
  await addPodOf(shop, 'orders', D);
  await allList(nodes, 'orders', [`${A} OUT_OF_SERVICE`, C, D]);
});
