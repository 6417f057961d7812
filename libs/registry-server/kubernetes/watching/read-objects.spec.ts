import { describe, expect, it } from '@jest/globals';
import { decodeRegistration, instanceJson } from '#protocol';
import { seededRandom } from '../../../../test/support/seeded-random.js';
import { describeService } from '../listing/index.js';
import { readPod, readService, readSlice } from './read-objects.js';

const ODD_TEXTS = [
  ...[
    '',
    ' ',
    '..',
    'a/b c?#',
    'a\nb',
    'a\u0001b',
    '\u0085',
    '\ud800',
    '\uffff',
    '@class',
    '__proto__',
    'Zürich',
  ],
  ...[253, 5000, 300_000].map((length) => 'x'.repeat(length)),
];

/** Returns the instances of a Service with two endpoints. `text` may replace each text but those of the second one. */
function instancesOf(text: (usual: string) => string, type: string, annotation?: string) {
  const labels = () => ({ [text('version')]: text('1') });
  const ports = ['http', text('grpc')].map((name) => ({ name, port: 80, appProtocol: text('http') }));
  const annotations = annotation && { [annotation]: text('orders.example') };
  const service = readService(
    {
      metadata: {
        namespace: text('shop'),
        name: text('orders'),
        uid: text('uid'),
        labels: labels(),
        annotations,
      },
      spec: { type, ports },
      status: { loadBalancer: { ingress: [{ ip: text('203.0.113.1') }, { hostname: text('lb.example') }] } },
    },
    undefined,
  );
  if (!service) return [];
  const targetRef = { kind: 'Pod', name: text('a') };
  const endpoints = [
    { addresses: [text('192.0.2.1')], zone: text('west'), targetRef },
    { addresses: ['192.0.2.2'] },
  ];
  const { candidates } = describeService({
    service,
    slices: new Map([['one', readSlice({ addressType: text('IPv4'), ports, endpoints }, undefined)]]),
    pods: new Map([['a', readPod({ metadata: { uid: 'a', labels: labels() } }, undefined)!]]),
    readAt: 0,
  });
  return [...candidates.values()].map(({ instance }) => instance);
}

describe('the texts in Kubernetes', () => {
  it('give only instances that a client could register', () => {
    let listed = 0;
    for (let seed = 0; seed < 400; seed++) {
      const random = seededRandom(seed);
      const pick = <T>(values: T[]) => values[Math.floor(random() * values.length)]!;
      const text = (usual: string) => (random() < 0.25 ? pick(ODD_TEXTS) : usual);
      const type = pick(['ClusterIP', 'ClusterIP', 'LoadBalancer']);
      for (const instance of instancesOf(
        text,
        type,
        pick([undefined, undefined, 'muster/name', 'muster/address']),
      )) {
        const body = `{"instance":${instanceJson(instance)}}`;
        expect(() => decodeRegistration(body, 'json', { app: instance.app, now: 0 })).not.toThrow();
        listed++;
      }
    }
    expect(listed).toBeGreaterThan(250);
  });

  it.each([
    ['west', ['192.0.2.1', '192.0.2.2']],
    ['a', ['192.0.2.1', '192.0.2.2']],
    ['192.0.2.1', ['192.0.2.2']],
  ])('harm no other endpoint if an unfit one replaces %s', (spoilt, hosts) => {
    const instances = instancesOf((usual) => (usual === spoilt ? 'a\u0001' : usual), 'ClusterIP');
    expect(instances.map(({ hostName }) => hostName)).toEqual(hosts);
  });
});
