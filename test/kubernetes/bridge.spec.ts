// What one node lists, with a real API server, the real EndpointSlice controller and the chart's service account.
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, expect, it, jest } from '@jest/globals';
import { muster } from '../support/command.js';
import { freePort } from '../support/processes.js';
import { addPodOf, BridgedCluster, deploy, podName, soon } from './support/bridge.js';
import { START_TIMEOUT_MS } from './support/control-plane.js';
import { addNode, inParallel, Namespace, podAddress } from './support/objects.js';

const [A, B, C] = ['192.0.2.1', '192.0.2.2', '192.0.2.3'];
const VERSION = 'app.kubernetes.io/version';

let cluster: BridgedCluster;
let shop: Namespace;

jest.setTimeout(START_TIMEOUT_MS);
beforeAll(async () => {
  cluster = await BridgedCluster.start();
  shop = cluster.shop;
});
afterEach(() => cluster.reset());
afterAll(() => cluster?.plane.stop());

async function startNodeWithDns() {
  const port = await freePort();
  const resolver = new Resolver();
  resolver.setServers([`127.0.0.1:${port}`]);
  return { node: await cluster.startNode({ 'muster.dns.port': port }), resolver };
}

it("lists ready pods in Eureka's list, on the stream and in DNS, with their zone, port and labels", async () => {
  const { node, resolver } = await startNodeWithDns();
  const watcher = await cluster.watch(node, 'orders');
  await addNode(cluster.plane, 'node-b', 'zone-b');
  await shop.addService('orders');
  await shop.addPod('orders-c', { ip: C, labels: { app: 'orders' }, ready: false });
  await shop.addPod('orders-a', { ip: A, labels: { app: 'orders', [VERSION]: '1' } });
  await shop.addPod('orders-b', { ip: B, labels: { app: 'orders', [VERSION]: '2' }, node: 'node-b' });

  await node.lists('orders', [A, B]);
  await soon(() => expect(watcher.up).toEqual([A, B]));
  for (const [ipAddr, zone, version] of [
    [A, 'zone-a', '1'],
    [B, 'zone-b', '2'],
  ]) {
    const shared = { hostName: ipAddr, vipAddress: 'orders', metadata: { zone, [VERSION]: version } };
    const port = { $: 8080, '@enabled': 'true' };
    expect(await node.instanceAt('orders', ipAddr)).toMatchObject({ ...shared, port });
    const pushed = [...watcher.instances.values()].find((instance) => instance.ipAddr === ipAddr);
    expect(pushed).toMatchObject({ ...shared, port: 8080 });
  }
  const xml = await node.send('GET', 'apps', undefined, { accept: 'application/xml' });
  expect(xml.text).toContain('<zone>zone-b</zone>');
  expect((await resolver.resolve4('orders.service.muster')).sort()).toEqual([A, B]);
  expect(await resolver.resolveSrv('_orders._tcp.service.muster')).toMatchObject([
    { port: 8080 },
    { port: 8080 },
  ]);
  await node.reports({ status: 'UP', state: 'following', services: 1, instances: 2 });
  expect(await node.metric('muster_expected_renewals')).toBe(0);

  await shop.setReady('orders-c', true);
  await shop.setReady('orders-a', false);
  await node.lists('orders', [B, C]);
  await shop.patch('services/orders', { metadata: { labels: { 'muster/sync': null } } });
  await node.lists('orders', []);
  await soon(() => expect(watcher.changes).toHaveLength(6));
  expect(watcher.instances.size).toBe(0);
});

it('takes the name and the port from annotations, and keeps its instances if one is mistyped', async () => {
  const ports = [
    { name: 'metrics', port: 9100 },
    { name: 'api', port: 80, targetPort: 3000 },
  ];
  const annotations = { 'muster/name': 'invoices', 'muster/port': 'api' };
  await deploy(shop, 'billing', [A], { annotations, spec: { ports } });
  const node = await cluster.startNode();
  await node.lists('invoices', [A]);
  expect((await node.instanceAt('invoices', A)).port.$).toBe(3000);
  expect(await node.addresses('billing')).toEqual([]);

  await shop.patch('services/billing', { metadata: { annotations: { 'muster/port': 'aip' } } });
  await node.reports({ node: 'UP', status: 'DEGRADED', state: 'following' });
  expect(await node.metrics()).toMatch(/^muster_kubernetes_problems\{.*service="billing".*\} 1$/m);
  expect(await node.addresses('invoices')).toEqual([A]);
});

it('follows a split by a pod label, also when the label changes', async () => {
  const { node, resolver } = await startNodeWithDns();
  await shop.addService('search');
  await addPodOf(shop, 'search', A, { [VERSION]: '1' });
  await addPodOf(shop, 'search', B, { [VERSION]: '2' });
  await node.lists('search', [A, B]);
  const split = (...shares: number[]) => {
    const groups = shares.map((share, n) => `${VERSION}=${n + 1}:${share}`);
    return muster(['split', 'search', ...groups, '--url', node.url]);
  };

  expect(await split(75, 25)).toMatchObject({ code: 0 });
  const records = await resolver.resolveSrv('_search._tcp.service.muster');
  const [first, second] = records.sort((a, b) => a.name.localeCompare(b.name));
  expect(first.weight / second.weight).toBeCloseTo(3);

  expect(await split(100, 0)).toMatchObject({ code: 0 });
  await node.lists('search', [A, `${B} OUT_OF_SERVICE`]);
  await shop.patch(`pods/${podName('search', B)}`, { metadata: { labels: { [VERSION]: '1' } } });
  await node.lists('search', [A, B]);
});

it('follows a rolling update of 250 pods, and never shows the service empty or a deleted pod again', async () => {
  const [size, step] = [250, 25];
  const all = Array.from({ length: 2 * size }, (_, n) => podAddress(n));
  const [old, fresh] = [all.slice(0, size), all.slice(size)];
  await inParallel(old, (ip) => addPodOf(shop, 'web', ip, { [VERSION]: '1' }));
  await shop.addService('web');
  const node = await cluster.startNode();
  await node.lists('web', old);
  const watcher = await cluster.watch(node, 'web');
  const readyInSlices = async () => {
    const path = `${shop.slicesPath}?labelSelector=kubernetes.io/service-name=web`;
    const endpoints = (await cluster.plane.request('GET', path)).items.flatMap(
      (slice) => slice.endpoints ?? [],
    );
    return endpoints.filter(({ conditions }) => conditions.ready).map(({ addresses }) => addresses[0]);
  };

  for (let from = 0; from < size; from += step) {
    const leaving = old.slice(from, from + step).map((ip) => podName('web', ip));
    await inParallel(fresh.slice(from, from + step), (ip) => addPodOf(shop, 'web', ip, { [VERSION]: '2' }));
    await inParallel(leaving, (pod) => shop.deletePod(pod, 30));
    await inParallel(leaving, (pod) => shop.deletePod(pod));
    // No real pod starts this fast, so the update waits if Kubernetes' own controller is several steps behind.
    const due = fresh.slice(0, Math.max(0, from - 2 * step));
    await soon(async () => expect(await readyInSlices()).toEqual(expect.arrayContaining(due)));
  }

  await node.lists('web', fresh);
  await soon(() => expect(watcher.up).toEqual(fresh.toSorted()));
  expect(watcher.fewestUp).toBeGreaterThan(0);
  const oneChangeEach = [...old.map((ip) => `${ip} left`), ...fresh.map((ip) => `${ip} UP`)];
  expect(watcher.changes.toSorted()).toEqual(oneChangeEach.sort());
  expect(new Set([...watcher.instances.values()].map(({ metadata }) => metadata[VERSION]))).toEqual(
    new Set('2'),
  );
});

it.each([
  ['plain', {}],
  // Kubernetes goes on calling the endpoints of such a Service ready while their pods are being deleted.
  ['publishing', { publishNotReadyAddresses: true }],
])('drops a pod of a %s Service as soon as it is being deleted', async (service, spec) => {
  await deploy(shop, service, [A, B], { spec });
  await shop.addPod(podName(service, C), {
    ip: C,
    labels: { app: service },
    finalizers: ['example.com/hold'],
  });
  const node = await cluster.startNode();
  await node.lists(service, [A, B, C]);
  await shop.deletePod(podName(service, B), 3600);
  await shop.deletePod(podName(service, C));
  await node.lists(service, [A]);
  const pods = await cluster.plane.request('GET', `${shop.path}/pods?labelSelector=app=${service}`);
  expect(pods.items).toHaveLength(3);
});

it('lists muster/address in place of the pods, while any of them is ready', async () => {
  await deploy(shop, 'cart', [A, B], { annotations: { 'muster/address': 'cart.example:8443' } });
  const node = await cluster.startNode();
  const listed = async () =>
    (await node.instances('cart')).map(({ hostName, port }) => `${hostName}:${port.$}`);
  await soon(async () => expect(await listed()).toEqual(['cart.example:8443']));
  const watcher = await cluster.watch(node, 'cart');

  await shop.setReady(podName('cart', A), false);
  await shop.setReady(podName('cart', B), false);
  await node.lists('cart', []);
  await shop.setReady(podName('cart', A), true);
  await soon(async () => expect(await listed()).toEqual(['cart.example:8443']));
  await soon(() => expect(watcher.changes.map((change) => change.split(' ')[1])).toEqual(['left', 'UP']));
});

it("lists a load balancer's address with the Service's port, and follows it", async () => {
  const giveAddress = (ip: string) =>
    shop.patch('services/edge/status', { status: { loadBalancer: { ingress: [{ ip }] } } });
  const node = await cluster.startNode();
  const watcher = await cluster.watch(node, 'edge');
  await deploy(shop, 'edge', [A], { spec: { type: 'LoadBalancer' } });
  await giveAddress('203.0.113.1');
  await node.lists('edge', ['203.0.113.1']);
  expect((await node.instances('edge'))[0].port.$).toBe(80);
  await giveAddress('203.0.113.2');
  await node.lists('edge', ['203.0.113.2']);
  await shop.setReady(podName('edge', A), false);
  await node.lists('edge', []);
  expect(watcher.changes).not.toContain(`${A} UP`);
});

it('lists a pod that also registers itself once, whichever comes first', async () => {
  const node = await cluster.startNode();
  const ids = async () => (await node.instances('users')).map(({ instanceId }) => instanceId).sort();
  await node.register('USERS', 'own-a', { ipAddr: A });
  await deploy(shop, 'users', [A, B]);
  await node.lists('users', [A, B]);
  expect(await ids()).toEqual(['own-a', expect.stringContaining(podName('users', B))]);

  await node.register('USERS', 'own-b', { ipAddr: B });
  await soon(async () => expect(await ids()).toEqual(['own-a', 'own-b']));
  await node.send('DELETE', 'apps/USERS/own-a');
  await soon(async () =>
    expect(await ids()).toEqual(['own-b', expect.stringContaining(podName('users', A))]),
  );
});

it('serves no list without the pods when it starts with nothing saved', async () => {
  await deploy(shop, 'early', [A, B]);
  const node = await cluster.startNode();
  expect(await node.instances('early')).toHaveLength(2);
});

it('says that a restored pod is not ready, and lists it when it is', async () => {
  await deploy(shop, 'slow', [A]);
  const node = await cluster.startNode();
  const run = (command) =>
    muster([command, 'slow', '--where', `k8s.pod=${podName('slow', A)}`, '--url', node.url]);
  await node.lists('slow', [A]);
  expect(await run('drain')).toMatchObject({ code: 0 });
  await shop.setReady(podName('slow', A), false);
  await node.lists('slow', [`${A} DOWN`]);
  expect(await run('restore')).toMatchObject({ code: 1 });
  await shop.setReady(podName('slow', A), true);
  await node.lists('slow', [A]);
});

it('keeps a name for the namespace that has it, reports the clash, and hands the name over when it is free', async () => {
  await deploy(shop, 'payments', [A]);
  const node = await cluster.startNode();
  await node.lists('payments', [A]);
  const watcher = await cluster.watch(node, 'payments');

  await deploy(cluster.team, 'other', [B], { annotations: { 'muster/name': 'payments' } });
  await node.reports({ node: 'UP', status: 'DEGRADED', state: 'following' });
  expect(await node.metrics()).toMatch(
    /^muster_kubernetes_problems\{namespace="team",service="other".*\} 1$/m,
  );
  await soon(() => expect(node.program.output).toMatch(/^(?=.*team\/other)(?=.*shop)(?=.*payments)/im));
  await addPodOf(shop, 'payments', C);
  await soon(() => expect(watcher.changes).toEqual([`${C} UP`]));

  await shop.delete('services/payments');
  await node.lists('payments', [B]);
  await node.reports({ status: 'UP' });
});

it('lists neither a Service without the label, nor one in a namespace that was not chosen', async () => {
  await deploy(shop, 'private', [A], { labels: {} });
  await deploy(shop, 'declined', [A], { labels: { 'muster/sync': 'false' } });
  await deploy(cluster.team, 'stock', [B]);
  await deploy(shop, 'stock', [C]);
  const node = await cluster.startNode({ 'muster.kubernetes.namespaces': 'shop' });
  await node.lists('stock', [C]);
  await node.reports({ status: 'UP', state: 'following', services: 1 });
  expect(Object.keys(await node.listed())).toHaveLength(1);
});

it('contacts nothing while it is switched off', async () => {
  let connections = 0;
  const server = createServer((socket) => {
    connections++;
    socket.destroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const keys = { 'muster.kubernetes.api-url': `https://127.0.0.1:${(server.address() as AddressInfo).port}` };
  try {
    const node = await cluster.startNode({ ...keys, 'muster.kubernetes.enabled': false });
    await sleep(1000);
    expect(await node.health()).toEqual({ node: 'UP' });
    expect(await node.metrics()).not.toContain('muster_kubernetes');
    expect(connections).toBe(0);
    await cluster.startNode(keys);
    await soon(() => expect(connections).toBeGreaterThan(0));
  } finally {
    server.close();
  }
});

it('only lists and watches, and always with a selector', async () => {
  await deploy(shop, 'audited', [A]);
  await (await cluster.startNode()).lists('audited', [A]);

  // The log also has the requests of all the tests above.
  const wanted = ['list', 'watch'].flatMap((verb) =>
    ['endpointslices', 'pods', 'services'].map((resource) => `${verb} ${resource}`),
  );
  await soon(() => {
    const made = cluster.plane.audit().map(({ verb, objectRef }) => `${verb} ${objectRef?.resource}`);
    expect(new Set(made)).toEqual(new Set(wanted));
  });
  for (const { user, requestURI, responseStatus } of cluster.plane.audit()) {
    expect(user.username).toBe('system:serviceaccount:registry:muster');
    expect(requestURI).toMatch(/\/namespaces\/(shop|team)\/.*[?&]labelSelector=[^&]/);
    expect(responseStatus?.code).not.toBe(403);
  }
});
