// These tests make one instance of a service misbehave while a client calls the service from eight concurrent loops.
// The registry, the instances and the client are real processes, with default settings unless a test sets one.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { urlAt } from '../support/peer-keys.js';
import { freePort, stopPrograms } from '../support/processes.js';
import { TcpRelay } from '../support/tcp-relay.js';
import { startRedis } from './redis/servers.js';
import { hasNamespaces, twoMachines } from './support/namespaces.js';
import { type Consumer, type Provider, startConsumer, startProvider } from './support/services.js';

const IDEMPOTENT = ['GET', 'PUT'];
const GETS = ['GET', 'GET'];
const TOLERANT = { env: { MAX_FAILURES: '100000' } };
const HEDGING = { env: { MUSTER_LOADBALANCER_HEDGING: 'true' } };
const NEVER = { delayMs: 600_000 };

jest.setTimeout(180_000);
afterEach(stopPrograms);

async function underLoad(methods: string[], placement = {}, ids = ['a', 'b', 'c']) {
  const registry = await startMuster();
  const providers = await Promise.all(ids.map((id) => startProvider(id, [registry.url])));
  const consumer = await startConsumer([registry.url], methods, placement);
  await consumer.expectServedBy(...providers);
  return { registry, providers, consumer };
}

/** Returns the fraction of all requests that each provider receives during the next `ms` milliseconds. */
async function shares(providers: Provider[], ms: number) {
  const count = () => Promise.all(providers.map((provider) => provider.behave()));
  const before = await count();
  await sleep(ms);
  const counts = (await count()).map((received, n) => received - before[n]);
  return counts.map((received) => received / counts.reduce((a, b) => a + b));
}

async function expectDelisted(consumer: Consumer, fault: () => void, others: Provider[]) {
  const at = Date.now();
  fault();
  expect((await consumer.sees('b', 'c')) - at).toBeLessThan(5000);
  await consumer.expectServedBy(...others);
  expect((await consumer.report()).worstMs).toBeLessThan(6000);
}

/**
 * Freezes the first provider, and checks that the consumer drops it and takes it back after the thaw. Calls are only
 * checked after the thaw: each of the consumer's loops may be stuck on the frozen provider, leaving no calls for the
 * other providers.
 */
async function expectFreezeAndThaw(consumer: Consumer, [a, ...others]: Provider[]) {
  const frozenAt = Date.now();
  a.signal('SIGSTOP');
  expect((await consumer.sees('b', 'c')) - frozenAt).toBeLessThan(5000);
  const thawedAt = Date.now();
  a.signal('SIGCONT');
  expect((await consumer.sees('a', 'b', 'c')) - thawedAt).toBeLessThan(1000);
  await consumer.expectServedBy(a, ...others);
}

describe('a frozen instance', () => {
  it('fails no call, is DOWN within 5 s, and UP within 1 s of thawing', async () => {
    const { providers, consumer } = await underLoad(['GET', 'POST']);
    await expectFreezeAndThaw(consumer, providers);
  });

  it('keeps no GET waiting with `hedging` on', async () => {
    const {
      providers: [a, ...others],
      consumer,
    } = await underLoad(GETS, HEDGING);
    await expectDelisted(consumer, () => a.signal('SIGSTOP'), others);
  });

  it.each(['peers', 'Redis'])('is found across %s, when its caller is on another node', async (kind) => {
    const ports = [await freePort(), await freePort()];
    const urls = ports.map((port) => urlAt(port));
    const joined =
      kind === 'Redis'
        ? `--muster.cluster.redis.url=${(await startRedis()).url}`
        : `--eureka.client.service-url.defaultZone=${urls.join()}`;
    const nodes = await Promise.all(ports.map((port) => startMuster([joined], { port })));
    await eventually(() => Promise.all(nodes.map((node) => node.listed())), 60_000);
    const providers = await Promise.all(['a', 'b', 'c'].map((id) => startProvider(id, [urls[0]])));
    const consumer = await startConsumer([urls[1]], IDEMPOTENT);
    await consumer.expectServedBy(...providers);
    await expectFreezeAndThaw(consumer, providers);
  });

  it('fails the POSTs that wait on it only at a `timeout`, and sends none twice', async () => {
    const env = { ...TOLERANT.env, MUSTER_LOADBALANCER_TIMEOUT: '6s' };
    const { providers, consumer } = await underLoad(['POST'], { env });
    providers[0].signal('SIGSTOP');
    const [failure] = await eventually(async () => {
      const { failures } = await consumer.report();
      expect(failures).not.toEqual([]);
      return failures;
    }, 20_000);
    expect(failure).toMatch(/did not answer within the call's timeout of 6000 ms.*"orders" tried [^,]*$/);
  });

  it("is found though the caller's own node is frozen too", async () => {
    const ports = [await freePort(), await freePort()];
    const urls = ports.map((port) => urlAt(port));
    const peers = [`--eureka.client.service-url.defaultZone=${urls.join()}`];
    const nodes = await Promise.all(ports.map((port) => startMuster(peers, { port })));
    await eventually(() => Promise.all(nodes.map((node) => node.listed())), 60_000);
    const [a, ...others] = await Promise.all(['a', 'b', 'c'].map((id) => startProvider(id, [urls[0]])));
    const env = {
      ...HEDGING.env,
      EUREKA_CLIENT_AVAILABILITYZONES_USEAST1: 'near,far',
      EUREKA_CLIENT_SERVICEURL_NEAR: urls[1],
      EUREKA_CLIENT_SERVICEURL_FAR: urls[0],
    };
    const consumer = await startConsumer(urls, GETS, { env });
    await consumer.expectServedBy(a, ...others);
    // The consumer replaces its first stream once it has registered, so it may be without one for a moment.
    await eventually(async () => {
      expect((await nodes[1].send('GET', 'muster/prometheus')).text).toContain('muster_watchers 1');
    }, 20_000);
    const at = Date.now();
    for (const program of [nodes[1].program, a]) program.signal('SIGSTOP');
    expect((await consumer.sees('b', 'c')) - at).toBeLessThan(8000);
    await consumer.expectServedBy(...others);
  });
});

describe('an instance whose packets are dropped', () => {
  it('harms no hedged call behind a relay that goes silent', async () => {
    const registry = await startMuster();
    const port = await freePort();
    const relays = [await TcpRelay.to(port), await TcpRelay.to(registry.port)];
    try {
      const env = { LISTEN_PORT: `${port}`, EUREKA_INSTANCE_NONSECUREPORT: `${relays[0].port}` };
      const [a, ...others] = await Promise.all([
        startProvider('a', [urlAt(relays[1].port)], { env }),
        ...['b', 'c'].map((id) => startProvider(id, [registry.url])),
      ]);
      const consumer = await startConsumer([registry.url], GETS, HEDGING);
      await consumer.expectServedBy(a, ...others);
      await expectDelisted(consumer, () => relays.forEach((relay) => relay.cut()), others);
      for (const relay of relays) relay.heal();
      await consumer.sees('a', 'b', 'c');
    } finally {
      await Promise.all(relays.map((relay) => relay.close()));
    }
  });

  // This test needs network namespaces. Where the system allows none, the previous test's TCP relay has to suffice.
  if (hasNamespaces)
    it('harms no call across network namespaces', async () => {
      const { near, far, dropPackets, heal } = await twoMachines();
      const { url } = await startMuster([], { host: near.address, prefix: near.prefix });
      const env = { LISTEN_HOST: far.address, EUREKA_INSTANCE_HOSTNAME: far.address };
      const [a, ...others] = await Promise.all([
        startProvider('a', [url], { env, prefix: far.prefix }),
        ...['b', 'c'].map((id) => startProvider(id, [url], near)),
      ]);
      const consumer = await startConsumer([url], IDEMPOTENT, near);
      await consumer.expectServedBy(a, ...others);
      await expectDelisted(consumer, dropPackets, others);
      heal();
      await consumer.sees('a', 'b', 'c');
    });
});

describe('an instance that is alive', () => {
  it('but never answers fails no hedged GET, gets almost no new calls, and stays listed', async () => {
    const { providers, consumer } = await underLoad(GETS, HEDGING);
    await providers[0].behave(NEVER);
    await sleep(1500);
    expect((await shares(providers, 6000))[0]).toBeLessThan(0.01);
    const { failures, worstMs, views } = await consumer.report();
    expect([failures, views.length]).toEqual([[], 1]);
    expect(worstMs).toBeLessThan(5000);
  });

  it('earns no more than an even share by a fast 404 or 429', async () => {
    const { providers } = await underLoad(GETS, TOLERANT);
    await Promise.all(providers.map((provider) => provider.behave({ delayMs: 50 })));
    for (const status of [404, 429]) {
      await providers[0].behave({ delayMs: 0, status });
      expect((await shares(providers, 2500))[0]).toBeLessThan(0.345);
    }
  });

  it.each(['GET', 'POST'])(
    'runs a %s that blocks its event loop for 6 s once, and it succeeds',
    async (method) => {
      const { providers, consumer } = await underLoad(GETS);
      expect(await consumer.callOnce(`${method}?block=6000`)).toMatch(/^\d+$/);
      await consumer.expectServedBy(...providers);
      expect((await Promise.all(providers.map((provider) => provider.blocks()))).sort()).toEqual([0, 0, 1]);
    },
  );

  it('finishes a POST of 8 s while its link to the registry stalls', async () => {
    const registry = await startMuster();
    const link = await TcpRelay.to(registry.port);
    try {
      const a = await startProvider('a', [urlAt(link.port)]);
      const consumer = await startConsumer([registry.url], ['POST?ms=8000']);
      await eventually(async () => expect(await a.behave()).toBe(4));
      link.cut();
      await eventually(
        async () => expect((await consumer.report()).served).toEqual({ [a.child.pid]: 4 }),
        20_000,
      );
    } finally {
      await link.close();
    }
  });

  it('stays UP while its thread pool is full, also with a host name in the URL of the registry', async () => {
    const registry = await startMuster();
    const url = registry.url.replace('127.0.0.1', 'localhost');
    const providers = await Promise.all(['a', 'b'].map((id) => startProvider(id, [url])));
    const consumer = await startConsumer([registry.url], GETS);
    await consumer.expectServedBy(...providers);
    await providers[0].behave({ busyMs: 7000 });
    for (let second = 0; second < 7; second++) {
      await registry.send('POST', 'muster/failure-reports', {
        instances: [{ app: 'ORDERS', instanceId: 'a' }],
      });
      await sleep(1000);
    }
    expect(await consumer.report()).toMatchObject({ failures: [], views: [{ ids: ['a', 'b'] }] });
  });

  it('is not left alone with the load by an error that all share', async () => {
    const { providers, registry, consumer } = await underLoad(GETS);
    await consumer.stop();
    await startConsumer([registry.url], ['GET', 'GET?failing'], TOLERANT);
    expect((await shares(providers, 4000)).filter((share) => share > 0.2).length).toBeGreaterThan(1);
  });

  it('is not delisted by a pause of two seconds', async () => {
    const { providers, consumer } = await underLoad(['GET', 'POST']);
    providers[0].signal('SIGSTOP');
    await sleep(2000);
    providers[0].signal('SIGCONT');
    await sleep(3000);
    await consumer.expectServedBy(...providers);
    expect((await consumer.report()).views).toHaveLength(1);
  });

  it('has no slow call cut or repeated, even while it drains, and no load added when all are slow', async () => {
    const { providers, registry, consumer } = await underLoad(['GET']);
    await consumer.stop();
    const received = async () => {
      const counts = await Promise.all(providers.map((provider) => provider.behave()));
      return counts.reduce((a, b) => a + b);
    };
    const before = await received();
    const slow = await startConsumer([registry.url], ['GET?ms=6000', 'PUT?ms=6000']);
    await sleep(4000);
    expect((await received()) - before).toBe(8);
    await providers[0].stop();
    const { served, failures } = await slow.report();
    expect([failures, Object.keys(served).length]).toEqual([[], 3]);
  });
});

describe('killed instances', () => {
  it('fail no GET when five of twelve go at once, and are DOWN within 10 s', async () => {
    const ids = [...'abcdefghijkl'];
    const { providers, consumer } = await underLoad(GETS, {}, ids);
    const at = Date.now();
    for (const provider of providers.slice(0, 5)) provider.signal('SIGKILL');
    expect((await consumer.sees(...ids.slice(5))) - at).toBeLessThan(10_000);
    await consumer.expectServedBy(...providers.slice(5));
  });

  it('are DOWN once another service registers their address, even the last one', async () => {
    const registry = await startMuster();
    const env = { LISTEN_PORT: `${await freePort()}` };
    const orders = await startProvider('a', [registry.url], { env });
    const consumer = await startConsumer([registry.url], ['POST'], TOLERANT);
    await consumer.expectServedBy(orders);
    await orders.stop('SIGKILL');
    const billing = await startProvider('b', [registry.url], {
      env: { ...env, SPRING_APPLICATION_NAME: 'billing' },
    });
    const registeredAt = Date.now();
    expect((await consumer.sees()) - registeredAt).toBeLessThan(500);
    expect(await registry.listed()).toMatchObject({ 'ORDERS/a': 'DOWN', 'BILLING/b': 'UP' });
    await sleep(100);
    const misrouted = await billing.behave();
    await sleep(500);
    expect(await billing.behave()).toBe(misrouted);
  });
});

it.each([
  ['0', '1', 0],
  ['0.1', '0.9', 0.1],
])('weights of %s and %s mean what they say', async (first, second, share) => {
  const { url } = await startMuster();
  const providers = await Promise.all(
    [first, second].map((weight, n) =>
      startProvider(`${n}`, [url], { env: { EUREKA_INSTANCE_METADATAMAP_WEIGHT: weight } }),
    ),
  );
  const consumer = await startConsumer([url], GETS, { env: { MUSTER_LOADBALANCER_STRATEGY: 'weighted' } });
  await consumer.expectServedBy(providers[1]);
  expect((await shares(providers, 1000))[0]).toBeCloseTo(share, 1);
});
