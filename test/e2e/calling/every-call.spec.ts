// Tests of the features that every call by service name has: hooks, base paths, affinity keys, tracing and fixed
// instances.
import { AsyncLocalStorage } from 'node:async_hooks';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterEach, describe, expect, it } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { context, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import axios from 'axios';
import createClient from 'openapi-fetch';
import { balancedAdapter } from '#discovery-client/balancing/adapters/axios';
import {
  AttemptHook,
  DiscoveryAgent,
  DiscoveryClient,
  DiscoveryClientModule,
  DiscoveryHttp,
  DiscoveryMetrics,
  RegistryTokenProvider,
  ServiceCaller,
} from '#discovery-client/index';
import { balancing } from '../../support/balancing.js';
import { eventually } from '../../support/eventually.js';
import { closeAll, startClient } from '../../support/pushed-clients.js';
import { startRegistry } from '../../support/registry-app.js';
import { emptyRegistry, stubServer } from '../../support/stub-servers.js';
import {
  appWith,
  closeProviders,
  firstThen,
  HEDGING,
  IN_ORDER,
  provider,
  REFUSING,
  status,
} from './providers.js';

afterEach(() => {
  closeProviders();
  return closeAll();
});

const hookOf = (beforeAttempt) => ({ provide: AttemptHook, useValue: { beforeAttempt } });

describe.each([
  [
    'fetch',
    (app, options) =>
      app
        .get(DiscoveryHttp)
        .fetch('http://orders/x?y', options)
        .then((it) => it.text()),
  ],
  [
    'axios',
    (app, options) =>
      axios('http://orders/x?y', {
        ...options,
        adapter: balancedAdapter(app.get(ServiceCaller)),
        proxy: false,
      }).then((it) => it.data),
  ],
  [
    'the agent',
    (app, options) =>
      new Promise((resolve, reject) =>
        get('http://orders/x?y', { ...options, agent: app.get(DiscoveryAgent) }, (it) =>
          resolve(text(it)),
        ).on('error', reject),
      ),
  ],
])('through %s', (_, call: (app, options?) => Promise<unknown>) => {
  it('a hook changes each attempt afresh', async () => {
    const bad = await provider(status(503));
    const good = await provider();
    let tokens = 0;
    const hook = hookOf(async ({ headers, instance }) => {
      headers.append('x-token', `${++tokens} for ${instance.uri}`);
      headers.delete('x-private');
    });
    await call(
      await appWith({ orders: firstThen(bad.uri, good.uri) }, { settings: IN_ORDER, providers: [hook] }),
      { headers: { 'x-own': 'kept', 'x-private': 'no' } },
    );
    expect(
      [bad, good].map(({ seen: [{ headers }] }) => [
        headers['x-token'],
        headers['x-own'],
        headers['x-private'],
      ]),
    ).toEqual([
      [`1 for ${bad.uri}`, 'kept', undefined],
      [`2 for ${good.uri}`, 'kept', undefined],
    ]);
  });

  it("a hook's error is the call's, and no instance's", async () => {
    const error = new Error('no token');
    const app = await appWith({ orders: [REFUSING] }, { providers: [hookOf(() => Promise.reject(error))] });
    await expect(call(app)).rejects.toBe(error);
    expect(app.get(DiscoveryMetrics).snapshot().services).toMatchObject([{ retries: 0, failedAttempts: 0 }]);
  });

  it.each([
    [{ 'base-path': 'api/v1/' }, {}, '/api/v1/x?y'],
    [{ 'base-path': '//a b?\r\nc' }, {}, '/a%20b%3Fc/x?y'],
    [{ 'base-path': '/theirs' }, { 'muster.loadbalancer.clients.orders.base-path': '/ours' }, '/ours/x?y'],
    [{ 'base-path': '/theirs' }, { 'muster.loadbalancer.base-path': '/' }, '/x?y'],
  ])('the metadata %j and the settings %j give the path %s', async (metadata, settings, url) => {
    const { uri, seen } = await provider();
    await call(await appWith({ orders: [{ uri, metadata }] }, { settings }));
    expect(seen).toMatchObject([{ url }]);
  });

  it('calls with one key reach one instance', async () => {
    const all = [await provider(), await provider(), await provider()];
    const app = await appWith({ orders: all.map(({ uri }) => uri) });
    for (let n = 0; n < 4; n++) await call(app, { affinityKey: 'user-7' });
    expect(all.map(({ seen }) => seen.length).sort()).toEqual([0, 0, 4]);
  });
});

describe('a hook', () => {
  const appending = (value: string) => ({ beforeAttempt: ({ headers }) => headers.append('x-by', value) });

  it('may be one of several, which run in turn', async () => {
    const { uri, seen } = await provider();
    const other = { module: class Other {}, providers: [{ provide: AttemptHook, useValue: appending('c') }] };
    const own = { provide: AttemptHook, useValue: [appending('a'), appending('b')] };
    const app = await appWith({ orders: [uri] }, { providers: [own], imports: [other] });
    await app.get(DiscoveryHttp).fetch('http://orders/');
    expect(seen[0].headers['x-by']).toBe('a, b, c');
  });

  it('that has no method stops the start', async () => {
    const providers = [{ provide: AttemptHook, useValue: () => {} }];
    await expect(appWith({}, { providers })).rejects.toThrow('An AttemptHook must be an object');
  });

  it("runs for a backup in its own call's context", async () => {
    const hung = await provider(() => {});
    const good = await provider();
    const user = new AsyncLocalStorage<string>();
    const hook = hookOf(({ headers }) => headers.set('x-user', user.getStore()));
    const http = (
      await appWith({ orders: firstThen(hung.uri, good.uri) }, { settings: HEDGING, providers: [hook] })
    ).get(DiscoveryHttp);
    await Promise.all(
      ['one', 'two'].map((name) => user.run(name, () => http.fetch(`http://orders/${name}`))),
    );
    expect(good.seen.map(({ url, headers }) => `${url} ${headers['x-user']}`).sort()).toEqual([
      '/one one',
      '/two two',
    ]);
  });

  it('has its headers follow a redirect on the instance, and no other', async () => {
    const other = await provider();
    const own = await provider(({ url }, response) =>
      response.writeHead(302, { location: url === '/' ? '/next' : other.uri }).end(),
    );
    const app = await appWith(
      { orders: [own.uri] },
      { providers: [hookOf(({ headers }) => headers.set('x-key', 'k'))] },
    );
    await app.get(DiscoveryHttp).fetch('http://orders/');
    expect([...own.seen, ...other.seen].map(({ headers }) => headers['x-key'])).toEqual([
      'k',
      'k',
      undefined,
    ]);
  });
});

describe('affinity', () => {
  const named = (count: number) =>
    Array.from({ length: count }, (_, n) => ({
      uri: `http://i${n}.example`,
      metadata: { weight: `${n + 1}` },
    }));
  const owners = (instances, settings = {}) => {
    const { balancer } = balancing({ orders: instances }, settings);
    return Array.from(
      { length: 5000 },
      (_, n) => balancer.choose('orders', { affinityKey: `key-${n}` }).host,
    );
  };

  it('spreads keys evenly or by weight, and moves only those of an instance that leaves', () => {
    const before = owners(named(5));
    const after = owners(named(4).reverse());
    for (const { uri } of named(5))
      expect(before.filter((host) => uri.endsWith(host)).length / 5000).toBeCloseTo(0.2, 1);
    expect(new Set(before.filter((host, n) => host !== after[n]))).toEqual(new Set(['i4.example']));
    const weighted = owners(named(2), { 'muster.loadbalancer.strategy': 'weighted' });
    expect(weighted.filter((host) => host === 'i0.example').length / 5000).toBeCloseTo(1 / 3, 1);
  });
});

it('DiscoveryHttp.fetch serves openapi-fetch', async () => {
  const { uri, seen } = await provider((_, response) =>
    response.setHeader('content-type', 'application/json').end('{"id":7}'),
  );
  const { fetch } = (await appWith({ orders: firstThen(REFUSING, uri) }, { settings: IN_ORDER })).get(
    DiscoveryHttp,
  );
  const api = createClient<any>({ baseUrl: 'http://orders', fetch });
  expect((await api.POST('/orders/{id}', { params: { path: { id: 7 } }, body: { n: 1 } })).data).toEqual({
    id: 7,
  });
  expect(seen).toMatchObject([{ method: 'POST', url: '/orders/7', body: '{"n":1}' }]);
});

it("a call's span names the service and the instance, and shows the retry", async () => {
  const exporter = new InMemorySpanExporter();
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register({
    propagator: null,
  });
  try {
    const orders = firstThen((await provider(status(503))).uri, {
      uri: (await provider()).uri,
      instanceId: 'good',
    } as never);
    const http = (await appWith({ orders }, { settings: IN_ORDER })).get(DiscoveryHttp);
    const parent = await trace.getTracer('host').startActiveSpan('request', async (span) => {
      await http.fetch('http://orders/');
      return span;
    });
    await expect(http.fetch('http://nothing/')).rejects.toThrow('No instance');
    expect(exporter.getFinishedSpans()).toMatchObject([
      {
        name: 'call orders',
        parentSpanContext: { spanId: parent.spanContext().spanId },
        attributes: { 'peer.service': 'orders', 'muster.instance.id': 'good', 'muster.attempts': 2 },
        events: [503, 200].map((code) => ({ attributes: { 'muster.status': code } })),
      },
      { name: 'call nothing', status: { code: 2 }, attributes: { 'error.type': 'NoInstancesError' } },
    ]);
  } finally {
    trace.disable();
    context.disable();
  }
});

describe('fixed instances', () => {
  const SIMPLE = 'spring.cloud.discovery.client.simple';
  const OFF = { 'eureka.client.enabled': false };

  it('serve calls with no registry', async () => {
    const { uri } = await provider();
    const instances = {
      'order-service': [
        { uri, metadata: { zone: 'a', 'x.y': 'z' } },
        { host: 'h.example', port: 1, secure: true, instanceId: 'two' },
      ],
    };
    const { app, client, logs } = await startClient(REFUSING, {
      ...OFF,
      [`${SIMPLE}.instances`]: instances,
      'muster.loadbalancer.metadata.zone': 'a',
    });
    expect(client.getInstances('ORDER-SERVICE')).toMatchObject([
      { uri, zone: 'a', metadata: { 'x.y': 'z' } },
      { uri: 'https://h.example:1', instanceId: 'two' },
    ]);
    expect(await (await app.get(DiscoveryHttp).fetch('http://order-service/')).text()).toBe('ok');
    expect([client.getServices(), logs.filter((line) => line.includes('simple'))]).toEqual([
      ['order-service'],
      [],
    ]);
  });

  it.each([
    [{}, 'listed'],
    [{ [`${SIMPLE}.order`]: -1 }, 'fixed'],
    [{ 'eureka.client.order': 1 }, 'fixed'],
  ])('beside a registry, with %j, give the %s one', async (keys, expected) => {
    const registry = await startRegistry();
    const { sees, client } = await startClient(registry.url, {
      ...keys,
      [`${SIMPLE}.instances.orders`]: [{ uri: REFUSING, instanceId: 'fixed' }],
    });
    await sees('orders', 'fixed');
    await registry.register('ORDERS', 'listed');
    await registry.register('LATER', 'x');
    await eventually(() => expect(client.getServices()).toContain('later'));
    await sees('orders', expected);
  });

  it('that are mistaken say what to write', async () => {
    const { logs } = await startClient(REFUSING, {
      ...OFF,
      [`${SIMPLE}.instances`]: { a: { uri: REFUSING }, b: [{ uri: `${REFUSING}/api` }] },
    });
    expect(logs.join()).toMatch(/instances.a.uri has no effect: write .*\[0\].uri.*base-path/);
    const settings = { [`${SIMPLE}.instances.a`]: [{ uri: 'localhost:3000' }] };
    await expect(startClient(REFUSING, { ...OFF, ...settings })).rejects.toThrow(
      /instances.a\[0\].uri .*must be a URL such as/,
    );
  });
});

it('`name` and `registryUrl` are all that a service needs', async () => {
  const registry = await startRegistry();
  const imports = [DiscoveryClientModule.forRoot({ name: 'billing', registryUrl: registry.url })];
  const app = await NestFactory.create({ module: class Billing {}, imports }, { logger: false });
  try {
    await app.listen(0, '127.0.0.1');
    await eventually(() => expect(app.get(DiscoveryClient).getServices()).toEqual(['billing']));
  } finally {
    await app.close();
  }
});

it("the registry gets the provider's latest token, and its error is not shown", async () => {
  const node = await stubServer(emptyRegistry);
  let token: string | Error = 'first';
  const getToken = async () => (typeof token === 'string' ? token : Promise.reject(token));
  const keys = {
    'eureka.client.registry-fetch-interval-seconds': 1,
    'eureka.client.register-with-eureka': false,
    'muster.client.token': 'old',
  };
  const { client } = await startClient(node.url, {
    ...keys,
    providers: [{ provide: RegistryTokenProvider, useValue: { getToken } }],
  });
  token = new Error('secret');
  await eventually(() => expect(client.lastError?.message).toBe('the RegistryTokenProvider threw Error'));
  token = 'second';
  await eventually(() => expect(node.requests.at(-1).headers.authorization).toBe('Bearer second'));
  expect(node.requests[0].headers.authorization).toBe('Bearer first');
});
