import { describe, expect, it } from '@jest/globals';
import { toServiceInstance } from '#eureka-client';
import { checkInstance } from '#protocol';
import { TestCore } from '../../../../test/support/registry-core.js';
import { ServiceRecords } from '../../dns/service-records.js';
import { bridgedId, serviceKeyOf } from '../../registry/bridged-id.js';
import { LOCAL } from '../../registry/registry.js';
import type { Endpoint, EndpointSlice, Labels, Pod, Port, Service } from '../model/objects.js';
import type { ServiceState } from '../model/service-source.js';
import { describeService } from './index.js';

const KEY = serviceKeyOf('shop', 'uid');
const idOf = (name: string) => bridgedId(name, KEY);
const port = (name: string, number: number, more: Partial<Port> = {}): Port => ({
  name,
  port: number,
  protocol: 'TCP',
  appProtocol: undefined,
  ...more,
});
const endpoint = (podName: string | undefined, more: Partial<Endpoint> = {}): Endpoint => ({
  address: '192.0.2.1',
  ready: true,
  serving: true,
  terminating: false,
  zone: undefined,
  podName,
  podUid: podName && `uid-${podName}`,
  ...more,
});
const slice = (endpoints: Endpoint[], ports = [port('http', 8080)], addressType = 'IPv4'): EndpointSlice => ({
  addressType,
  ports,
  endpoints,
});
const pod = (name: string, labels: Labels = {}): Pod => ({
  uid: `uid-${name}`,
  labels,
});

function stateOf(
  service: Partial<Service> = {},
  slices = [slice([endpoint('a')], service.ports?.slice())],
  pods: Record<string, Pod> = {},
): ServiceState {
  return {
    service: {
      key: KEY,
      namespace: 'shop',
      name: 'orders',
      createdAt: 0,
      labels: { team: 'checkout' },
      annotations: {},
      type: 'ClusterIP',
      ipFamilies: ['IPv4'],
      selector: { app: 'orders' },
      ports: [port('http', 80)],
      loadBalancerAddresses: [],
      ...service,
    },
    slices: new Map(slices.map((each, index) => [`slice-${index}`, each])),
    pods: new Map(Object.entries(pods)),
    readAt: 0,
  };
}

const annotated = (key: string, value: string): Partial<Service> => ({
  annotations: { [`muster/${key}`]: value },
});
const candidatesOf = (state: ServiceState) => [...describeService(state).candidates.values()];
const urisOf = (state: ServiceState) =>
  candidatesOf(state).map(({ instance }) => toServiceInstance(instance).uri);
const metadataOf = (state: ServiceState) => candidatesOf(state)[0]!.instance.metadata;

describe('the pods of a Service', () => {
  it('become instances with their labels, zone and target port, and no invented pages', () => {
    const labels = { 'app.kubernetes.io/version': '1.2' };
    const state = stateOf(annotated('name', 'Order_Desk.eu\n'), [slice([endpoint('a', { zone: 'north' })])], {
      a: pod('a', labels),
    });
    const { app, candidates, problem } = describeService(state);
    const { instance, isReady, addresses, ports } = candidates.get(idOf('a'))!;
    checkInstance(instance);
    expect([app, problem, isReady, addresses, ports]).toEqual([
      'ORDER_DESK.EU',
      undefined,
      true,
      ['192.0.2.1'],
      [8080],
    ]);
    expect(instance).toMatchObject({
      app,
      hostName: '192.0.2.1',
      vipAddress: 'order_desk.eu',
      secureVipAddress: 'order_desk.eu',
      homePageUrl: 'http://192.0.2.1:8080/',
      renewalIntervalMs: 30_000,
      leaseDurationMs: 90_000,
    });
    expect([instance.healthCheckUrl, instance.statusPageUrl]).toEqual([undefined, undefined]);
    expect(instance.metadata).toEqual({
      ...labels,
      zone: 'north',
      'port.http': '8080',
      'k8s.namespace': 'shop',
      'k8s.service': 'orders',
      'k8s.pod': 'a',
    });
  });

  it('are ready only if Kubernetes says so, and are gone once they are being deleted', () => {
    const endpoints = [
      endpoint('ready'),
      endpoint('starting', { ready: false }),
      endpoint('published', { serving: false }),
      endpoint('terminating', { terminating: true }),
    ];
    const listing = describeService(stateOf({}, [slice(endpoints)]));
    expect([...listing.candidates].map(([id, { isReady }]) => [id, isReady, listing.isServing(id)])).toEqual([
      [idOf('ready'), true, true],
      [idOf('starting'), false, false],
      [idOf('published'), false, false],
    ]);
  });

  it("cannot set Muster's keys or the bridge's with labels, but can name a zone that Kubernetes does not know", () => {
    const kept = { zone: 'label', weight: '3', 'muster.example.com/team': 'a' };
    const labels = {
      ...kept,
      'muster.lane': 'x',
      'muster.split-hold': 'x',
      'k8s.service': 'x',
      'port.http': '1',
    };
    const inZone = (zone?: string) =>
      metadataOf(stateOf({}, [slice([endpoint('a', { zone })])], { a: pod('a', labels) }));
    expect(inZone()).toEqual({ ...metadataOf(stateOf()), ...kept });
    expect(inZone('north').zone).toBe('north');
  });

  it('get nothing from an earlier pod of the same name', () => {
    const earlier = { ...pod('a', { version: '1' }, true), uid: 'earlier' };
    expect(metadataOf(stateOf({}, undefined, { a: earlier }))).toEqual(metadataOf(stateOf()));
  });

  it("lose only their own labels if these break the registry's limits, and say why", () => {
    const labels = Object.fromEntries(Array.from({ length: 1100 }, (_, n) => [`label-${n}`, 'x']));
    const pods = { a: pod('a', labels), b: pod('b', { version: '1' }) };
    const [a, b] = candidatesOf(stateOf({}, [slice([endpoint('a'), endpoint('b')])], pods));
    checkInstance(a!.instance);
    expect(a!.instance.metadata['k8s.labels-left-out']).toContain('the limit is 1024');
    expect(b!.instance.metadata.version).toBe('1');
  });

  it.each([
    [['IPv4', 'IPv6'], 'http://192.0.2.1:8080'],
    [['IPv6', 'IPv4'], 'http://[2001:db8::1]:8080'],
  ])('are listed once with the families %j', (ipFamilies, uri) => {
    const slices = [
      slice([endpoint('a')]),
      slice([endpoint('a', { address: '2001:db8::1' })], undefined, 'IPv6'),
    ];
    for (const order of [slices, slices.toReversed()]) {
      const state = stateOf({ ipFamilies }, order);
      expect(urisOf(state)).toEqual([uri]);
      const { instance, host, port: number } = candidatesOf(state)[0]!;
      expect([host, number]).toEqual([instance.hostName, 8080]);
      expect(candidatesOf(state)[0]!.addresses.toSorted()).toEqual(['192.0.2.1', '2001:db8::1']);
    }
  });

  it.each<[string, Partial<Endpoint>, Record<string, Pod>]>([
    ['is not ready', { ready: false }, {}],
    ['is that of an earlier pod', { podUid: 'earlier' }, { a: pod('a') }],
    ['is that of an earlier pod which is being deleted', { podUid: 'earlier', terminating: true }, {}],
  ])('are listed once if another slice has a copy that %s', (_case, more, pods) => {
    const slices = [slice([endpoint('a')]), slice([endpoint('a', { address: '192.0.2.9', ...more })])];
    for (const order of [slices, slices.toReversed()])
      expect(urisOf(stateOf({}, order, pods))).toEqual(['http://192.0.2.1:8080']);
  });

  it('have digests that do not depend on the order of labels, ports or slices', () => {
    const ports = [port('http', 8080), port('grpc', 9090)];
    const digestOf = (order: <Item>(items: Item[]) => Item[]) => {
      const slices = ['192.0.2.1', '192.0.2.2'].map((address) =>
        slice([endpoint('a', { address })], order(ports)),
      );
      const labels = Object.fromEntries(order(['x', 'y']).map((key) => [key, key]));
      return candidatesOf(stateOf({ ports }, order(slices), { a: pod('a', labels) }))[0]!.digest;
    };
    expect(digestOf((items) => items)).toBe(digestOf((items) => items.toReversed()));
  });

  it('follow a change of the pod, the Service or the ports while the endpoint stays the same object', () => {
    const endpoints = [endpoint('a')];
    const slices = [slice(endpoints)];
    const pods = { a: pod('a', { version: '2' }) };
    const digests = [
      stateOf({}, slices),
      stateOf({}, slices, pods),
      stateOf(annotated('name', 'other'), slices, pods),
      stateOf(annotated('name', 'other'), [slice(endpoints, [port('http', 8081)])], pods),
    ].map((state) => candidatesOf(state)[0]!.digest);
    expect(new Set(digests).size).toBe(4);
  });

  it('are not described again when another endpoint or nothing of importance changes', () => {
    const endpoints = [endpoint('a')];
    const [before] = candidatesOf(stateOf({}, [slice(endpoints)]));
    expect(candidatesOf(stateOf({ labels: {} }, [slice([...endpoints, endpoint('b')])]))[0]).toBe(before);
  });

  it('are named by address and port if the endpoints are not pods', () => {
    const slices = [8080, 8081].map((number) => slice([endpoint(undefined)], [port('http', number)]));
    const ids = [idOf('192.0.2.1:8080'), idOf('192.0.2.1:8081')];
    expect([...describeService(stateOf({}, slices)).candidates.keys()]).toEqual(ids);
    expect(ids.every(describeService(stateOf(annotated('port', 'typo'), slices)).isServing)).toBe(true);
  });
});

describe('the port of a Service', () => {
  const udp = port('dns', 53, { protocol: 'UDP' });

  it.each<[Port[], string | undefined, string]>([
    [[port('admin', 1), port('https', 2), port('http', 3)], undefined, 'http://192.0.2.1:1003'],
    [[port('admin', 1), port('https', 2)], undefined, 'https://192.0.2.1:1002'],
    [[udp, port('web', 1), port('admin', 2)], undefined, 'http://192.0.2.1:1001'],
    [[port('', 443)], undefined, 'https://192.0.2.1:1443'],
    [[port('https-web', 1)], undefined, 'https://192.0.2.1:1001'],
    [[port('metrics', 1), port('http-web', 2)], undefined, 'http://192.0.2.1:1002'],
    [[port('metrics', 1), port('web', 2, { appProtocol: 'https' })], undefined, 'https://192.0.2.1:1002'],
    [[port('http-metrics', 1), port('https', 2)], undefined, 'https://192.0.2.1:1002'],
    [[port('https', 443, { appProtocol: 'http' })], undefined, 'http://192.0.2.1:1443'],
    [[port('http', 443)], undefined, 'http://192.0.2.1:1443'],
    [[port('httpserver', 1)], undefined, 'http://192.0.2.1:1001'],
    [[port('web', 1, { appProtocol: 'HTTPS' })], undefined, 'https://192.0.2.1:1001'],
    [[port('http', 1), port('admin', 2)], 'admin', 'http://192.0.2.1:1002'],
    [[port('http', 1), udp, port('dns-tcp', 53)], '53', 'http://192.0.2.1:1053'],
  ])('is chosen from %j with muster/port %s', (ports, wanted, uri) => {
    const targets = ports.map((each) => ({ ...each, port: each.port + 1000 }));
    const state = stateOf({ ports, ...(wanted && annotated('port', wanted)) }, [
      slice([endpoint('a')], targets),
    ]);
    expect(urisOf(state)).toEqual([uri]);
    expect(candidatesOf(state)[0]!.instance.portEnabled).toBe(uri.startsWith('http:'));
  });

  it('is taken from each slice, and a slice without it lists nothing', () => {
    const slices = [port('http', 8080), port('http', 9090), port('admin', 1)].map((each, n) =>
      slice([endpoint(`pod-${n}`)], [each]),
    );
    expect(urisOf(stateOf({}, slices))).toEqual(['http://192.0.2.1:8080', 'http://192.0.2.1:9090']);
  });

  it('has the other TCP ports beside it in the metadata', () => {
    const ports = [
      port('http', 1),
      port('grpc-web', 2),
      port('grpc-api', 3),
      port('tcp', 4),
      port('management', 5),
      udp,
    ];
    const metadata = metadataOf(stateOf({ ports }));
    expect(metadata).toMatchObject({
      'port.grpc-web': '2',
      gRPC_port: '3',
      'tcp-port': '4',
      'management.port': '5',
    });
    expect(metadata['port.dns']).toBeUndefined();
  });
});

describe('an address in place of the pods', () => {
  it.each([
    ['Shop.example.com.', 'http://shop.example.com:8000'],
    ['shop.example.com:81', 'http://shop.example.com:81'],
    ['shop.example.com:443', 'https://shop.example.com:443'],
    ['192.0.2.7:81', 'http://192.0.2.7:81'],
    ['[2001:db8::7]:81', 'http://[2001:db8::7]:81'],
    ['2001:db8::7', 'http://[2001:db8::7]:8000'],
    ['http://shop.example.com', 'http://shop.example.com:80'],
    ['HTTPS://shop.example.com/', 'https://shop.example.com:443'],
    ['https://[2001:db8::7]:8443', 'https://[2001:db8::7]:8443'],
  ])('may be written as %s', (address, uri) => {
    const state = stateOf({
      ...annotated('address', address),
      ports: [port('http', 8000)],
      type: 'LoadBalancer',
    });
    expect(urisOf(state)).toEqual([uri]);
    expect(candidatesOf(state)[0]!.instance).toMatchObject({
      id: idOf('address'),
      homePageUrl: `${uri}/`,
      metadata: { team: 'checkout' },
    });
  });

  it("has the Service's other ports only if it has no port of its own", () => {
    const ports = [port('https', 8443), port('grpc', 9090)];
    const at = (address: string) => stateOf({ ...annotated('address', address), ports });
    expect([at('shop'), at('shop:30443')].map((state) => metadataOf(state).gRPC_port)).toEqual([
      '9090',
      undefined,
    ]);
    expect([at('shop:30443'), at('shop:80')].flatMap(urisOf)).toEqual([
      'https://shop:30443',
      'http://shop:80',
    ]);
  });

  const BALANCER = { type: 'LoadBalancer', loadBalancerAddresses: ['203.0.113.1', 'lb.example.com'] };

  it("is each of a load balancer's, with the Service's port", () => {
    expect(urisOf(stateOf(BALANCER))).toEqual(['http://203.0.113.1:80', 'http://lb.example.com:80']);
  });

  it.each([BALANCER, annotated('address', 'shop')])('is ready while any endpoint is, for %j', (service) => {
    const isReady = (...endpoints: Endpoint[]) =>
      candidatesOf(stateOf(service, [slice(endpoints)]))[0]!.isReady;
    const leaving = endpoint('a', { terminating: true });
    expect([isReady(), isReady(leaving), isReady(leaving, endpoint('b'))]).toEqual([false, false, true]);
  });

  it.each([
    ['shop.example.com', 'CNAME'],
    ['2001:db8::7', 'AAAA'],
  ] as const)('gives %s to DNS as %s', (address, type) => {
    const { registry, table } = new TestCore();
    registry.registerBridged(candidatesOf(stateOf(annotated('address', address)))[0]!.instance, LOCAL);
    const records = new ServiceRecords(table).find('orders')!;
    expect([[...records[type].forCompleteAnswer()], [...records.SRV.forCompleteAnswer()]]).toEqual([
      [address],
      [`80 ${address}`],
    ]);
  });
});

describe('a Service with a problem', () => {
  const BAD_NAMES = [
    '',
    'orders,billing',
    'a b',
    'a/b',
    '..',
    'straße',
    'x'.repeat(64),
    'orders--lane-alice',
  ];
  const BAD_ADDRESSES = [
    '',
    'a b',
    'a:0',
    'a:65536',
    'a:',
    '8080',
    '192.0.2.300',
    'a/path',
    'ftp://a',
    '[a]:1',
  ];

  it.each(BAD_NAMES)('has no name if it asks for %j', (name) => {
    const { app, problem } = describeService(stateOf(annotated('name', name)));
    expect([app, problem]).toEqual([undefined, expect.stringContaining('Set muster/name')]);
  });

  it.each<[Partial<Service>, string]>([
    [annotated('adress', 'shop'), 'muster/adress is not known'],
    [annotated('sync', 'true'), 'is a label'],
    [annotated('port', '8080'), 'one of these: http (80)'],
    [{ ...annotated('port', ''), ports: [port('', 80)] }, 'one of these: 80'],
    [{ ports: [] }, 'no TCP port'],
    [{ ports: [port('renamed', 80)] }, 'No endpoint has the port "renamed"'],
    [{ type: 'ExternalName' }, 'with a probe'],
    [{ type: 'LoadBalancer' }, 'no address yet'],
    ...BAD_ADDRESSES.map((text): [Partial<Service>, string] => [annotated('address', text), 'Write host']),
  ])('gets no candidates for %j, but its ready instances still serve', (service, reason) => {
    const slices = [slice([endpoint('a'), endpoint('b', { ready: false })])];
    const { app, candidates, problem, isServing } = describeService(stateOf(service, slices));
    expect([app, candidates.size, problem]).toEqual(['ORDERS', 0, expect.stringContaining(reason)]);
    expect(['a', 'address', 'b', 'gone'].map(idOf).map(isServing)).toEqual([true, true, false, false]);
  });

  it('serves at its addresses only while an endpoint is ready', () => {
    const service = { ...annotated('typo', ''), loadBalancerAddresses: ['203.0.113.1'] };
    const ids = ['address', '203.0.113.1', '203.0.113.2'].map(idOf);
    expect(ids.map(describeService(stateOf(service)).isServing)).toEqual([true, true, false]);
    expect(ids.some(describeService(stateOf(service, [])).isServing)).toBe(false);
  });

  it('does not repeat a password', () => {
    const { problem } = describeService(stateOf(annotated('address', 'https://ops:s3cret@shop')));
    expect(problem).toMatch(/^The muster\/address is not valid/);
  });
});
