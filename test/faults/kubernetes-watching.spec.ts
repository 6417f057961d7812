import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { WatchedServices } from '#registry-server/kubernetes/watching/watched-services';
import { pemOf, selfSigned } from '../support/certificates.js';
import { eventually } from '../support/eventually.js';
import { answer, type ApiCall, type Resource, ScriptedApiServer } from '../support/scripted-api-server.js';
import { ObservedSource } from '../support/service-source.js';

const TOKEN = 'the-secret-token';
const RECOVERED = 'Kubernetes is being followed again.';
const identity = selfSigned('api-server');

let server: ScriptedApiServer;
let seen: ObservedSource;
let tokenFile: string;

const service = (name: string, namespace = 'shop', uid = name) => ({
  metadata: { name, namespace, uid, labels: { 'muster/sync': 'true' } },
  spec: { selector: { app: name } },
});
const pod = (name: string, more: object = {}) => ({
  metadata: { name, namespace: 'shop', uid: name, labels: { app: 'orders' }, ...more },
});
const slice = (...pods: string[]) => ({
  metadata: { name: 'orders-1', namespace: 'shop', labels: { 'kubernetes.io/service-name': 'orders' } },
  addressType: 'IPv4',
  endpoints: pods.map((name, at) => ({ addresses: [`192.0.2.${at + 1}`], targetRef: { kind: 'Pod', name } })),
});
const eventLine = (type: string, object: object) => `${JSON.stringify({ type, object })}\n`;
const addServices = (count: number) => {
  for (let n = 0; n < count; n++) server.put('services', service(`more-${n}`));
};
const watchOf = (resource: Resource) => server.watchesOf(resource)[0]!.response;
const warned = (...texts: string[]) => texts.map((text) => expect.stringContaining(text));
const bigSlice = (n: number) => ({
  metadata: { name: `big-${n}`, namespace: 'shop', labels: { 'kubernetes.io/service-name': 'big' } },
  endpoints: Array.from({ length: 100 }, (_, at) => ({ addresses: [`2001:db8::${n}:${at}`] })),
});
const podNames = () => [...seen.state('orders').pods.keys()];

/** Lets `handle` deal with the next request of a kind. */
function nextCall(verb: ApiCall['verb'], resource: Resource, handle: (call: ApiCall) => unknown) {
  server.script = (call) => {
    if (call.verb !== verb || call.resource !== resource) return false;
    server.script = () => false;
    handle(call);
    return true;
  };
}

function follow({
  namespaces = ['shop'],
  ca = identity.cert,
  prefix = '',
  maxServices = 100,
  bytes = 1e8,
} = {}) {
  const caFile = identity.file('ca.pem', ca);
  const access = { url: server.url + prefix, namespaces, tokenFile, caFile, clusterTag: '' };
  seen = new ObservedSource(
    (clock, log) => new WatchedServices(access, clock, log, { services: maxServices, bytes }),
  );
  return seen;
}

/** Waits until `check` passes, and meanwhile moves the source's clock on with `step`. */
const hurryUntil = (check: () => void, step = () => seen.clock.hasten()) =>
  eventually(() => {
    step();
    check();
  }, 20_000);
const skipAhead = () => seen.clock.skip(500);

beforeEach(async () => {
  server = await new ScriptedApiServer(identity).start();
  tokenFile = identity.file('token', `${TOKEN}\n`);
  server.put('services', service('orders'));
  server.put('pods', pod('a'));
  server.put('endpointslices', slice('a'));
});

afterEach(async () => {
  await seen.source.stop();
  await eventually(() => expect(server.watches.size).toBe(0));
  await server.stop();
  expect(seen.lines.join()).not.toContain(TOKEN);
});

afterAll(() => identity.remove());

describe('listing', () => {
  it('applies all pages before it announces anything, below the path of the URL', async () => {
    addServices(4);
    server.pageSize = 2;
    const sizes: number[] = [];
    const { source } = follow({ prefix: '/k8s/clusters/c-1' });
    source.changes.subscribe(() => sizes.push(source.services.size));
    expect(source.outage?.kind).toBe('starting');
    await seen.following();

    expect(new Set(sizes)).toEqual(new Set([5]));
    expect(server.calls.filter(({ path }) => !path.startsWith('/k8s/clusters/c-1/api'))).toEqual([]);
    expect(seen.lines).toEqual([]);
  });

  it('lists in one piece when the pages expire', async () => {
    addServices(4);
    server.pageSize = 2;
    server.script = (call) => 'continue' in call.query && answer(call, 410);
    await follow().following();
    expect(seen.names).toHaveLength(5);
    expect(seen.lines).toEqual([]);
  });

  it.each([
    ['an empty object', 200, {}],
    ["a proxy's page", 200, '<html>'],
    ['a list of another kind', 200, { kind: 'PodList', metadata: { resourceVersion: '900' }, items: [] }],
    ['a list without items', 200, { kind: 'ServiceList', metadata: { resourceVersion: '900' } }],
    ['a redirect', 302, {}],
    ['an error that repeats the token', 500, { message: `Bearer ${TOKEN}\nrefused` }],
  ])('does not take %s for an empty list', async (_, status, body) => {
    await follow().following();
    server.script = (call) => call.verb === 'list' && answer(call, status, body, { location: '/elsewhere' });
    seen.source.readAgain('shop', '');
    expect(await seen.outage('failing')).not.toContain('\n');
    expect(seen.names).toEqual(['orders']);
    expect(seen.source.servicesReadAt('shop')).toBeUndefined();
    expect(seen.state('orders').readAt).toBeUndefined();
    expect(server.calls.map(({ path }) => path)).not.toContain('/elsewhere');
  });

  it('fails, and does not hang, on an answer that changes the protocol', async () => {
    const upgrade = 'HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: other\r\n\r\n';
    server.script = (call) => !!call.response.socket?.end(upgrade);
    expect(await follow().outage('unreachable')).toContain('without an answer');
  });

  it('has few lists in flight', async () => {
    addServices(20);
    server.script = (call) => call.verb === 'list' && call.resource === 'pods';
    follow();
    await eventually(() => expect(server.watchesOf('endpointslices').length).toBe(21));
    await eventually(() => expect(server.callsOf('list', 'pods')).toHaveLength(3));
    expect(seen.source.outage?.kind).toBe('starting');
    expect(seen.state('orders').readAt).toBeUndefined();
  });

  it('shares one list between calls of readAgain, and never goes back to an older cache of pods', async () => {
    await follow().following();
    const orders = seen.state('orders');
    const readAts: unknown[] = [];
    seen.source.changes.subscribe(() => readAts.push(orders.readAt));
    server.unseen(() => server.put('pods', pod('b')));
    const askedAt = seen.clock.monotonicMs();
    for (let n = 0; n < 20; n++) seen.source.readAgain('shop', orders.service.key);

    await eventually(() => expect(orders.readAt).toBeGreaterThan(askedAt));
    expect(podNames()).toEqual(['a', 'b']);
    expect(readAts).not.toContain(undefined);
    expect(readAts.at(-1)).toBe(orders.readAt);
    const versions = (resource: Resource) =>
      server.callsOf('list', resource).map(({ query }) => query['resourceVersion']);
    expect(versions('services')).toEqual([undefined, undefined]);
    expect(versions('endpointslices')).toEqual([undefined, undefined]);
    expect(versions('pods')).toEqual(['0', '103']);
  });

  it('does not count a list that was asked for before readAgain', async () => {
    const held = new Promise<ApiCall>((resolve) => nextCall('list', 'services', resolve));
    const { source, clock } = follow();
    const call = await held;
    const askedAt = clock.monotonicMs();
    source.readAgain('shop', '');
    server.serve(call);
    await eventually(() => expect(source.servicesReadAt('shop')).toBeGreaterThan(askedAt));
    expect(server.callsOf('list', 'services')).toHaveLength(2);
  });

  it("reads pods from etcd if the server's cache is behind", async () => {
    server.script = (call) => call.verb === 'list' && 'resourceVersion' in call.query && answer(call, 504);
    await follow().following();
    expect(podNames()).toEqual(['a']);
  });

  it('keeps the Services that it follows at its limit, and takes another when there is room', async () => {
    await follow({ maxServices: 1 }).following();
    server.put('services', service('late'));
    expect(await seen.outage('over-limit')).toContain('shop/late');
    expect(seen.state('late').readAt).toBeUndefined();
    expect(seen.state('orders').readAt).toBeDefined();
    expect(server.watches.size).toBe(3);

    server.delete('services', service('orders'));
    await seen.following();
    expect(seen.names).toEqual(['late']);
  });
});

describe('the memory', () => {
  // Each collection has room for two slices of 100 endpoints.
  const bytes = 1_000_000;

  it.each(['list', 'watch'])(
    'for slices is limited in a %s, which harms only their Service',
    async (verb) => {
      server.pageSize = 1;
      server.put('services', service('big'));
      if (verb === 'watch') await follow({ bytes }).following();
      for (let n = 0; n < 9; n++) server.put('endpointslices', bigSlice(n));
      if (verb === 'list') follow({ bytes });
      await hurryUntil(() =>
        expect(seen.lines).toEqual(warned('endpointslices of the Service shop/big exceed')),
      );
      expect(seen.state('big').slices.size).toBe(verb === 'list' ? 0 : 2);
      expect(seen.state('big').readAt).toBeUndefined();
      expect(server.calls.map(({ query }) => query['continue'])).not.toContain('3');
      server.put('endpointslices', slice('a', 'b'));
      await eventually(() => expect(seen.state('orders').slices.get('orders-1')?.endpoints).toHaveLength(2));

      for (let n = 2; n < 9; n++) server.delete('endpointslices', bigSlice(n));
      seen.clock.skip(30_000);
      await seen.following();
      expect(seen.state('big').slices.size).toBe(2);
    },
  );

  it('for pods is limited, and the endpoints are still followed', async () => {
    server.put('pods', pod('b', { labels: { app: 'orders', note: 'x'.repeat(bytes) } }));
    expect(await follow({ bytes }).outage('over-limit')).toContain('pods of the Service shop/orders');
    await eventually(() => expect(seen.state('orders').readAt).toBeDefined());
    expect(podNames()).toEqual([]);
  });

  it('is given back by objects and Services that go', async () => {
    await follow({ bytes }).following();
    for (let n = 0; n < 4; n++) {
      server.put('services', service('big', 'shop', `uid-${n}`));
      for (const at of [0, 1]) server.put('endpointslices', bigSlice(at));
      await eventually(() => expect(seen.state('big').readAt).toBeDefined());
      server.delete('endpointslices', bigSlice(1));
      server.put('endpointslices', bigSlice(2));
      await eventually(() => expect(seen.state('big').slices.has('big-2')).toBe(true));
      server.delete('services', service('big'));
      server.delete('endpointslices', bigSlice(2));
      await eventually(() => expect(seen.names).toEqual(['orders']));
    }
  });
});

describe('a newcomer', () => {
  it('is told once what each namespace has', async () => {
    server.script = (call) => call.namespace === 'bank' && answer(call, 403);
    follow({ namespaces: ['shop', 'shpo', 'bank'] });
    await eventually(() => expect(seen.firstReads).toHaveLength(1));
    server.script = () => false;
    await seen.following();
    expect(seen.firstReads).toEqual([
      `Following Kubernetes at ${server.url}. Services with the label muster/sync=true: 1 in shop, 0 in shpo, unknown in bank.`,
    ]);
  });

  it('is pointed to https by a TLS port that hangs up', async () => {
    server.url = server.url.replace('https', 'http');
    expect(await follow().outage('unreachable')).toContain('must begin with https');
  });

  it("is pointed to https by a TLS port that answers 400, as Kubernetes' does", async () => {
    const plain = createServer((_, response) => response.writeHead(400).end());
    await once(plain.listen(0, '127.0.0.1'), 'listening');
    server.url = `http://127.0.0.1:${(plain.address() as AddressInfo).port}`;
    try {
      expect(await follow().outage('failing')).toContain('must begin with https');
    } finally {
      plain.close().closeAllConnections();
    }
  });
});

describe('a watch', () => {
  it.each(['end', 'destroy'] as const)(
    'resumes from its bookmark with no outage, after the server calls %s',
    async (how) => {
      await follow().following();
      const response = watchOf('pods');
      server.put('pods', pod('b'));
      server.version = 500;
      response.write(eventLine('BOOKMARK', { kind: 'Pod', metadata: { resourceVersion: '500' } }));
      server.put('services', service('marker'));
      await eventually(() => expect(seen.state('marker').readAt).toBeDefined());
      response[how]();
      await eventually(() => expect(server.callsOf('watch', 'pods')).toHaveLength(3));
      const resumed = server.callsOf('watch', 'pods').at(-1)!;
      resumed.response.write(eventLine('BOOKMARK', { kind: 'Pod', metadata: { resourceVersion: '500' } }));
      server.put('pods', pod('c'));

      await eventually(() => expect(podNames()).toEqual(['a', 'b', 'c']));
      expect(server.callsOf('watch', 'pods').at(-1)!.query['resourceVersion']).toBe('500');
      expect(server.callsOf('list', 'pods')).toHaveLength(2);
      expect(seen.lines).toEqual([]);
    },
  );

  it('does not replay the states that it missed during a break', async () => {
    await follow().following();
    const states: string[] = [];
    seen.source.changes.subscribe(() =>
      states.push(seen.state('orders').slices.get('orders-1')!.endpoints[0]!.podName!),
    );
    watchOf('endpointslices').destroy();
    for (const name of ['b', 'c', 'd']) server.put('endpointslices', slice(name));
    await eventually(() => expect(states.at(-1)).toBe('d'));
    expect([...new Set(states)]).toEqual(['a', 'd']);
  });

  it.each(['event', 'status'])('lists again when its version has expired, told by the %s', async (how) => {
    await follow().following();
    server.unseen(() => server.delete('services', service('orders')));
    if (how === 'status') nextCall('watch', 'services', (call) => answer(call, 410));
    watchOf('services').end(how === 'event' ? eventLine('ERROR', { code: 410 }) : '');
    await eventually(() => expect(seen.names).toEqual([]));
    expect(seen.lines).toEqual([]);
  });

  it('reads an event that arrives in pieces, cut inside a character', async () => {
    await follow().following();
    const labels = { app: 'orders', city: 'Zürich' };
    const line = Buffer.from(eventLine('ADDED', { kind: 'Pod', ...pod('b', { labels }) }));
    watchOf('pods').write(line.subarray(0, line.indexOf('ü') + 1));
    await sleep(20);
    watchOf('pods').write(line.subarray(line.indexOf('ü') + 1));
    await eventually(() => expect(seen.state('orders').pods.get('b')?.labels).toEqual(labels));
  });

  it.each([
    ['a line that is no event', '<html>\n'],
    ['a line without end', 'x'.repeat(17 * 1024 * 1024)],
  ])('lists again after %s', async (_, text) => {
    await follow().following();
    server.unseen(() => server.put('pods', pod('b')));
    watchOf('pods').write(text);
    await eventually(() => expect(podNames()).toEqual(['a', 'b']));
  });

  it('that hangs is resumed within 90 s, with no outage and no list', async () => {
    await follow().following();
    await eventually(() => expect(server.callsOf('check')[0]?.response.writableFinished).toBe(true));
    seen.clock.skip(90_000);
    await eventually(() => expect(server.callsOf('watch').length).toBeGreaterThanOrEqual(6));
    expect(server.callsOf('list')).toHaveLength(3);
    expect(seen.lines).toEqual([]);
  });

  it('counts as open if a proxy holds back its headers', async () => {
    server.script = (call) => call.verb === 'watch';
    follow();
    await hurryUntil(() => expect(seen.state('orders').readAt).toBeDefined());
  });

  it('that always ends at once is one outage, however often it opens', async () => {
    server.script = (call) => call.verb === 'watch' && call.resource === 'pods' && !!call.response.end();
    expect(await follow().outage('failing')).toContain('ends at once');
    const opened = server.callsOf('watch', 'pods').length;
    await eventually(() => expect(server.callsOf('watch', 'pods').length).toBeGreaterThan(opened + 1));
    await hurryUntil(() => expect(seen.lines).toHaveLength(1));
    server.script = () => false;
    await seen.following();
  });
});

describe('an outage', () => {
  it('is logged once, is probed by one request at a time, and ends with what has changed meanwhile', async () => {
    addServices(30);
    await follow().following();
    server.script = (call) => !!call.response.destroy();
    server.cutConnections();
    server.delete('services', service('orders'));
    const lists = server.callsOf('list').length;
    await seen.outage('unreachable');
    await eventually(() => expect(seen.state('orders').readAt).toBeUndefined());
    await hurryUntil(() =>
      expect(server.calls.slice(-8).map(({ verb }) => verb)).toEqual(Array(8).fill('check')),
    );
    expect(podNames()).toEqual(['a']);

    server.script = () => false;
    await seen.following();
    await eventually(() => expect(seen.names).toHaveLength(30));
    expect(server.callsOf('list')).toHaveLength(lists + 1);
    expect(seen.lines).toEqual([expect.stringContaining('cannot be reached'), RECOVERED]);
  });

  it('of the check alone leaves the watches working, and ends by opening them again with no list', async () => {
    await follow().following();
    server.script = (call) => call.verb === 'check';
    await hurryUntil(
      () => expect(seen.source.outage?.message).toContain('not answered within 10 s'),
      skipAhead,
    );
    server.put('pods', pod('b'));
    await eventually(() => expect(podNames()).toEqual(['a', 'b']));
    expect(seen.state('orders').readAt).toBeDefined();
    expect(server.callsOf('watch')).toHaveLength(3);

    server.script = () => false;
    await hurryUntil(() => expect(seen.source.outage).toBeUndefined(), skipAhead);
    await eventually(() => expect(server.callsOf('watch')).toHaveLength(6));
    expect(server.callsOf('watch', 'pods').at(-1)!.query['resourceVersion']).toBe(String(server.version));
    expect(server.callsOf('list')).toHaveLength(3);
  });

  it('of a server that answers 500 to everything is one line', async () => {
    await follow({ namespaces: ['shop', 'bank'] }).following();
    server.script = (call) => answer(call, 500);
    server.cutConnections();
    await hurryUntil(() => expect(seen.lines).toHaveLength(1));
    const until = seen.clock.monotonicMs() + 15_000;
    await hurryUntil(() => expect(seen.clock.monotonicMs()).toBeGreaterThan(until), skipAhead);
    expect(seen.lines).toHaveLength(1);
  });

  it('that lasts hides no later one, and one of pods leaves the endpoints followed', async () => {
    const refused = new Set(['bank services']);
    server.script = (call) => refused.has(`${call.namespace} ${call.resource}`) && answer(call, 403);
    follow({ namespaces: ['bank', 'shop'] });
    await hurryUntil(() => expect(seen.lines).toEqual(warned('A namespace that has been deleted')));
    await eventually(() => expect(server.watchesOf('pods')).toHaveLength(1));
    refused.add('shop pods');
    watchOf('pods').end();
    await hurryUntil(() => expect(seen.lines).toEqual(warned('bank', 'pods in the namespace shop')));
    expect(seen.state('orders').readAt).toBeDefined();
    expect(podNames()).toEqual(['a']);

    refused.delete('shop pods');
    await hurryUntil(() =>
      expect(seen.lines).toEqual(warned('bank', 'pods', 'pods in the namespace shop is over')),
    );
    expect(seen.source.outage?.kind).toBe('forbidden');
  });

  it('is not needed to notice that etcd has been restored', async () => {
    await follow().following();
    server.unseen(() => server.put('pods', pod('restored')));
    server.version = 50;
    await hurryUntil(() => expect(podNames()).toContain('restored'));
    expect(server.callsOf('list', 'pods').at(-1)!.query['resourceVersion']).toBe('0');
    expect(seen.lines).toEqual([expect.stringContaining('restore of etcd')]);
  });

  it('lasts as long as Retry-After says', async () => {
    nextCall('list', 'services', (call) => answer(call, 429, {}, { 'retry-after': '40' }));
    const startedAt = follow().clock.monotonicMs();
    await seen.outage('failing');
    await hurryUntil(
      () => expect(seen.source.servicesReadAt('shop')).toBeDefined(),
      () => seen.clock.skip(2000),
    );
    expect(seen.source.servicesReadAt('shop')).toBeGreaterThan(startedAt + 40_000);
  });

  it('of one namespace names the missing right, harms no other, and is retried in turns', async () => {
    for (let n = 0; n < 30; n++) server.put('services', service(`closed-${n}`, 'bank'));
    const isRefused = (call: ApiCall) => call.namespace === 'bank' && call.resource === 'pods';
    server.script = (call) => isRefused(call) && answer(call, 403);
    expect(await follow({ namespaces: ['bank', 'shop'] }).outage('forbidden')).toContain(
      'may not list pods in the namespace bank',
    );
    await eventually(() => expect(server.calls.filter(isRefused).length).toBeGreaterThanOrEqual(60));
    await eventually(() => expect(seen.state('orders').readAt).toBeDefined());
    const refused = server.calls.filter(isRefused).length;
    await sleep(1000);
    expect(server.calls.filter(isRefused).length).toBeLessThan(refused + 15);

    server.script = () => false;
    await seen.following();
    expect(seen.lines).toEqual([expect.stringContaining('403'), RECOVERED]);
  });

  it.each([
    ['missing', () => rmSync(tokenFile)],
    ['empty', () => identity.file('token', '')],
    ['unfit for a header', () => identity.file('token', `${TOKEN}\n\u0001`)],
    ['no longer accepted', () => identity.file('token', 'expired')],
  ])('of a token that is %s leaves open watches working, and heals', async (_, spoil) => {
    server.script = (call) => call.headers.authorization === 'Bearer expired' && answer(call, 401);
    await follow().following();
    spoil();
    await hurryUntil(() => expect(seen.source.outage?.kind).toBe('unauthorized'));
    server.put('pods', pod('b'));
    await eventually(() => expect(podNames()).toContain('b'));

    identity.file('token', 'renewed');
    await seen.following();
    expect(server.calls.at(-1)!.headers.authorization).toBe('Bearer renewed');
    expect(seen.lines).toEqual([expect.stringContaining('token-file'), RECOVERED]);
  });

  it('of an untrusted server sends it nothing, and heals with a new authority', async () => {
    expect(await follow({ ca: pemOf('root') }).outage('untrusted')).toContain('ca-file');
    expect(server.calls).toEqual([]);
    identity.file('ca.pem', identity.cert);
    await seen.following();
  });
});

describe('the objects', () => {
  it('stay the same, and are not announced, if nothing that is kept has changed', async () => {
    await follow().following();
    const orders = seen.state('orders');
    const kept = () => [orders.service, orders.pods.get('a'), orders.slices.get('orders-1')];
    const before = kept();
    seen.announced.length = 0;
    server.put('services', { ...service('orders'), status: { conditions: [] } });
    server.put('pods', pod('a', { annotations: { note: 'new' } }));
    server.put('endpointslices', slice('a'));
    server.put('pods', pod('marker'));
    server.put('services', service('marker'));
    await eventually(() => expect(seen.state('marker').readAt && orders.pods.get('marker')).toBeDefined());

    kept().forEach((object, at) => expect(object).toBe(before[at]));
    expect(seen.announced.filter((key) => key === orders.service.key)).toHaveLength(1);
  });

  it('that are odd harm only themselves', async () => {
    server.put('services', service('no-uid', 'shop', ''));
    server.put('services', { ...service('odd'), spec: { selector: 7, ports: [null, { port: '80' }] } });
    server.put('endpointslices', {
      ...slice(),
      ports: [{ name: 'all' }],
      endpoints: [null, { addresses: [] }],
    });
    await follow().following();
    expect(seen.names).toEqual(['odd', 'orders']);
    expect(seen.state('orders').slices.get('orders-1')).toMatchObject({ ports: [], endpoints: [] });
    expect(server.watchesOf('pods')).toHaveLength(1);
  });

  it('of a Service that was made again are a new Service', async () => {
    await follow().following();
    const { key } = seen.state('orders').service;
    seen.announced.length = 0;
    server.unseen(() => server.put('services', service('orders', 'shop', 'new-uid')));
    seen.source.readAgain('shop', key);
    await eventually(() => expect(seen.source.services.has(key)).toBe(false));
    await seen.following();
    expect(new Set(seen.announced)).toEqual(new Set([key, seen.state('orders').service.key]));
    await eventually(() => expect(server.watches.size).toBe(3));
  });
});
