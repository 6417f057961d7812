import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { createServiceSource } from '#registry-server/kubernetes/watching/index';
import { eventually } from '../support/eventually.js';
import { ObservedSource } from '../support/service-source.js';
import { ControlPlane, START_TIMEOUT_MS } from './support/control-plane.js';
import { Namespace } from './support/objects.js';

const RBAC = '/apis/rbac.authorization.k8s.io/v1';

let plane: ControlPlane;
let shop: Namespace;
let seen: ObservedSource;

const orders = () => seen.state('orders');
const addPod = (name: string, app = 'orders') => shop.addPod(name, { ip: '192.0.2.1', labels: { app } });

/** Follows the cluster as a process in a pod of the namespace `shop` would. */
function follow(namespaces: string[] = []) {
  const settings = {
    enabled: true,
    namespaces,
    apiUrl: undefined,
    tokenFile: undefined,
    caFile: plane.caFile,
  };
  const env = { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: String(plane.port) };
  const pod = { env, serviceAccountDir: plane.folder };
  return new ObservedSource((clock, log) => createServiceSource(settings, clock, log, pod));
}

/** No controller runs here, so the slice names exactly the pods that a test gives it. */
function setEndpoints(...pods: string[]) {
  const endpoints = pods.map((name, at) => ({
    addresses: [`192.0.2.${at + 1}`],
    targetRef: { kind: 'Pod', name },
  }));
  return plane.request('PATCH', `${shop.slicesPath}/orders-1`, { endpoints });
}

async function grant(scope: string, kind: string) {
  await plane.request('POST', `${RBAC}/${scope}${kind}s`, {
    metadata: { name: 'muster' },
    roleRef: { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name: 'muster' },
    subjects: [{ kind: 'ServiceAccount', name: 'muster', namespace: 'shop' }],
  });
}

beforeAll(async () => {
  plane = await ControlPlane.start();
  shop = await Namespace.create(plane, 'shop');
  await plane.request('POST', `${shop.path}/serviceaccounts`, { metadata: { name: 'muster' } });
  const resources = ['services', 'pods', 'endpointslices'];
  await plane.request('POST', `${RBAC}/clusterroles`, {
    metadata: { name: 'muster' },
    rules: [{ apiGroups: ['', 'discovery.k8s.io'], resources, verbs: ['list', 'watch'] }],
  });
  plane.file('token', await plane.token('shop', 'muster'));
  plane.file('namespace', 'shop');
  await shop.addService('orders', { annotations: { 'muster/port': 'http', other: 'dropped' } });
  await shop.addService('unlabelled', { labels: {} });
  await plane.request('POST', shop.slicesPath, {
    metadata: { name: 'orders-1', labels: { 'kubernetes.io/service-name': 'orders' } },
    addressType: 'IPv4',
  });
  seen = follow();
}, START_TIMEOUT_MS);

afterAll(async () => {
  await seen?.source.stop();
  await plane?.stop();
});

// These tests are steps of one story, and each begins where the one before it has ended.
describe('following a real API server', () => {
  it('names a missing right, and reads the labelled Services once it is given', async () => {
    expect(await seen.outage('forbidden')).toContain('may not list services in the namespace shop');
    await grant('namespaces/shop/', 'rolebinding');
    await seen.following();

    expect(seen.names).toEqual(['orders']);
    expect(orders().service).toMatchObject({
      type: 'ClusterIP',
      ipFamilies: ['IPv4'],
      ports: [{ name: 'http', port: 80, protocol: 'TCP' }],
    });
    expect(orders().service.annotations).toEqual({ 'muster/port': 'http' });
    expect([...orders().slices.values()]).toEqual([{ addressType: 'IPv4', ports: [], endpoints: [] }]);
    expect([seen.source.covers('shop'), seen.source.covers('bank')]).toEqual([true, false]);
  });

  it('keeps the labels of a pod that is deleted or has left the selector while it has an endpoint', async () => {
    const names = ['ending', 'killed', 'relabelled'];
    for (const name of names) await addPod(name);
    await setEndpoints(...names);
    await eventually(() => expect(orders().slices.get('orders-1')!.endpoints).toHaveLength(3));
    await shop.patch('pods/relabelled', { metadata: { labels: { app: 'debug' } } });
    await shop.deletePod('killed');
    await shop.deletePod('ending', 30);

    // One watch brings the events in order, so the new pod shows that the three changes have arrived.
    await addPod('marker');
    await eventually(() => expect(orders().pods.has('marker')).toBe(true));
    expect(names.map((name) => orders().pods.get(name)?.labels)).toEqual(
      names.map(() => ({ app: 'orders' })),
    );
    await shop.deletePod('marker');

    const { metadata } = await addPod('killed');
    await eventually(() => expect(orders().pods.get('killed')?.uid).toBe(metadata.uid));
    await setEndpoints('killed');
    await eventually(() => expect([...orders().pods.keys()]).toEqual(['ending', 'killed']));
  });

  it('follows a new selector, and no pods without one', async () => {
    await addPod('green', 'green');
    await shop.patch('services/orders', { spec: { selector: { app: 'green' } } });
    await eventually(() => expect([...orders().pods.keys()]).toEqual(['killed', 'green']));
    await shop.patch('services/orders', { spec: { selector: null } });
    await eventually(() => expect([...orders().pods.keys()]).toEqual(['killed']));
    await shop.patch('services/orders', { spec: { selector: { app: 'green' } } });
    await eventually(() => expect(orders().pods.has('green')).toBe(true));
  });

  it('reads again on request', async () => {
    const askedAt = seen.clock.monotonicMs();
    seen.source.readAgain('shop', orders().service.key);
    await eventually(() => expect(orders().readAt).toBeGreaterThan(askedAt));
  });

  it('keeps Services of one name in two namespaces apart when it follows all', async () => {
    await (await Namespace.create(plane, 'bank')).addService('orders');
    await grant('', 'clusterrolebinding');
    const all = follow(['*']);
    try {
      await all.following();
      expect(all.names).toEqual(['orders', 'orders']);
    } finally {
      await all.source.stop();
    }
  });

  it(
    'forgets nothing while the API server restarts, and follows it afterwards',
    async () => {
      seen.lines.length = 0;
      await plane.stopApiServer();
      await seen.outage('unreachable');
      expect(orders().pods.has('green')).toBe(true);
      await plane.startApiServer();
      await seen.following(30_000);
      expect(seen.lines.at(0)).toContain('cannot be reached');
      expect(seen.lines.at(-1)).toBe('Kubernetes is being followed again.');

      await shop.patch('services/orders', { metadata: { labels: { 'muster/sync': null } } });
      await eventually(() => expect(seen.names).toEqual([]));
    },
    START_TIMEOUT_MS,
  );
});
