// What one node lists while it cannot follow the API server, and after a restart of its own.
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, expect, it, jest } from '@jest/globals';
import { addPodOf, BridgedCluster, deploy, podName, QUIET_MS, soon } from './support/bridge.js';
import { type ControlPlane, START_TIMEOUT_MS } from './support/control-plane.js';
import type { Namespace } from './support/objects.js';

const [A, B, C, D] = ['192.0.2.1', '192.0.2.2', '192.0.2.3', '192.0.2.4'];
const FOLLOWING = { node: 'UP', status: 'UP', state: 'following' };

let cluster: BridgedCluster;
let plane: ControlPlane;
let shop: Namespace;

jest.setTimeout(2 * START_TIMEOUT_MS);
beforeAll(async () => {
  cluster = await BridgedCluster.start();
  ({ plane, shop } = cluster);
});
afterEach(() => cluster.reset());
afterAll(() => plane?.stop());

const savedState = () => ({ 'muster.storage.dir': mkdtempSync(join(plane.folder, 'state-')) });

it('empties nothing while the API server restarts, shows the outage, and follows again', async () => {
  await deploy(shop, 'orders', [A, B]);
  const node = await cluster.startNode();
  await node.lists('orders', [A, B]);
  await node.reports(FOLLOWING);
  const watcher = await cluster.watch(node, 'orders');

  await plane.stopApiServer();
  try {
    await node.reports({ node: 'UP', status: 'DEGRADED', state: 'unreachable', instances: 2 });
    expect(await node.metric('muster_kubernetes_up')).toBe(0);
    expect(await node.status('GET', '../actuator/health/readiness')).toBe(200);
    expect(await node.addresses('orders')).toEqual([A, B]);
  } finally {
    await plane.startApiServer();
  }
  await node.reports(FOLLOWING);
  expect(await node.metric('muster_kubernetes_up')).toBe(1);
  await addPodOf(shop, 'orders', C);
  await soon(() => expect(watcher.distinctChanges).toEqual([`${C} UP`]));
});

it('catches up with all that happened, after the version that it had reached has expired', async () => {
  await deploy(shop, 'search', [A, B]);
  await deploy(shop, 'retired', [D]);
  const link = await cluster.startLink();
  const node = await cluster.startNode(link.keys);
  await node.lists('search', [A, B]);
  await node.lists('retired', [D]);
  const watcher = await cluster.watch(node, 'search');

  link.cut();
  const { resourceVersion } = (await plane.request('GET', `${shop.path}/pods`)).metadata;
  await shop.deletePod(podName('search', B));
  await addPodOf(shop, 'search', C);
  await shop.delete('services/retired');
  await deploy(cluster.team, 'fresh', [D]);
  // An API server that has restarted knows no changes from before its start.
  await plane.restartApiServer();
  const stale = await plane.open('GET', `${shop.path}/pods?watch=1&resourceVersion=${resourceVersion}`);
  expect(JSON.parse(await text(stale))).toMatchObject({ type: 'ERROR', object: { code: 410 } });
  expect(await node.addresses('retired')).toEqual([D]);

  link.heal();
  await node.lists('search', [A, C]);
  await node.lists('retired', []);
  await node.lists('fresh', [D]);
  await node.reports(FOLLOWING);
  await soon(() => expect(watcher.distinctChanges.toSorted()).toEqual([`${B} left`, `${C} UP`]));
});

it('goes on with a token that was renewed in time, and waits for one that is renewed late', async () => {
  // A token that is bound to a Secret ends with that Secret, as a pod's token ends with the pod.
  await plane.request('POST', '/api/v1/namespaces/registry/secrets', { metadata: { name: 'bound' } });
  const boundObjectRef = { apiVersion: 'v1', kind: 'Secret', name: 'bound' };
  const first = await plane.token('registry', 'muster', { boundObjectRef });
  const second = await plane.token('registry', 'muster');
  const start = (file: string) =>
    cluster.startNode({ 'muster.kubernetes.token-file': plane.file(file, first) });
  await deploy(shop, 'users', [A]);
  const [timely, late] = await Promise.all([start('timely'), start('late')]);
  for (const node of [timely, late]) await node.lists('users', [A]);
  const watchers = [await cluster.watch(timely, 'users'), await cluster.watch(late, 'users')];

  plane.file('timely', second);
  await plane.request('DELETE', '/api/v1/namespaces/registry/secrets/bound');
  // An open watch outlives its token, so the restart is what makes the nodes show theirs again.
  await plane.restartApiServer();
  await addPodOf(shop, 'users', B);
  await timely.lists('users', [A, B]);
  await late.reports({ node: 'UP', status: 'DEGRADED', state: 'unauthorized' });
  expect(await late.addresses('users')).toEqual([A]);

  plane.file('late', second);
  await late.reports(FOLLOWING);
  await soon(() =>
    expect(watchers.map(({ distinctChanges }) => distinctChanges)).toEqual([[`${B} UP`], [`${B} UP`]]),
  );
  for (const token of [first, second])
    expect(timely.program.output + late.program.output).not.toContain(token);
});

it('keeps its instances if it restarts during an outage, and then drops what was deleted meanwhile', async () => {
  await deploy(shop, 'stock', [A, B]);
  await deploy(shop, 'deleted', [C]);
  const link = await cluster.startLink();
  const keys = { ...link.keys, ...savedState() };
  const before = await cluster.startNode(keys);
  await before.lists('stock', [A, B]);
  await before.lists('deleted', [C]);

  link.cut();
  await shop.delete('services/deleted');
  await shop.deletePod(podName('stock', B));
  await before.program.stop();
  const node = await cluster.startNode(keys);
  const watcher = await cluster.watch(node, 'stock');
  await sleep(QUIET_MS);
  expect([await node.addresses('stock'), await node.addresses('deleted')]).toEqual([[A, B], [C]]);
  expect((await node.health()).state).not.toBe('following');

  link.heal();
  await node.lists('deleted', []);
  await node.reports(FOLLOWING);
  await soon(() => expect(watcher.changes).toEqual([`${B} left`]));
});

it('drops a Service that was deleted while the node was down, and does not write the others again', async () => {
  await deploy(shop, 'kept', [A]);
  await deploy(cluster.team, 'gone', [B]);
  const keys = savedState();
  const before = await cluster.startNode(keys);
  await before.lists('kept', [A]);
  await before.lists('gone', [B]);
  await before.program.stop();

  await cluster.team.delete('services/gone');
  const node = await cluster.startNode(keys);
  await node.lists('gone', []);
  await node.reports({ ...FOLLOWING, services: 1, instances: 1 });
  expect(await node.addresses('kept')).toEqual([A]);
  expect(await node.metric('muster_kubernetes_writes_total')).toBe(1);
});

it("keeps an operator's drain through unreadiness, a new label, a new pod of that name and a restart", async () => {
  await deploy(shop, 'cart', [A]);
  const [keys, pod] = [savedState(), podName('cart', A)];
  const before = await cluster.startNode(keys);
  await before.lists('cart', [A]);
  const override = `apps/CART/${encodeURIComponent((await before.instanceAt('cart', A)).instanceId)}/status`;
  expect(await before.status('PUT', `${override}?value=OUT_OF_SERVICE`)).toBe(200);
  const watcher = await cluster.watch(before, 'cart');

  // Once the second pod is listed, the node has also seen the change that came before it.
  await shop.setReady(pod, false);
  await addPodOf(shop, 'cart', B);
  await soon(() => expect(watcher.up).toEqual([B]));
  await shop.setReady(pod, true);
  await shop.patch(`pods/${pod}`, { metadata: { labels: { version: '2' } } });
  await soon(async () => expect((await before.instanceAt('cart', A)).metadata.version).toBe('2'));
  await before.lists('cart', [`${A} OUT_OF_SERVICE`, B]);

  await shop.deletePod(pod);
  await before.lists('cart', [B]);
  await shop.addPod(pod, { ip: C, labels: { app: 'cart' } });
  await before.lists('cart', [B, `${C} OUT_OF_SERVICE`]);
  expect(watcher.changes.filter((change) => change.endsWith(' UP'))).toEqual([`${B} UP`]);

  await before.program.stop('SIGKILL');
  const node = await cluster.startNode(keys);
  await addPodOf(shop, 'cart', D);
  await node.lists('cart', [B, `${C} OUT_OF_SERVICE`, D]);
  expect(await node.status('DELETE', override)).toBe(200);
  await node.lists('cart', [B, C, D]);
});
