// Checks that fetch, axios and DiscoveryAgent follow the same rules for retries, ejection and timeouts, over real
// sockets.
import { once } from 'node:events';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { CircuitOpenError, DiscoveryHttp, DiscoveryMetrics } from '#discovery-client/index';
import { selfSigned } from '../../support/certificates.js';
import { HTTP_CLIENTS } from './http-clients.js';
import {
  appWith,
  closeProviders,
  firstThen,
  type Handler,
  HEDGING,
  IN_ORDER,
  provider,
  REFUSING,
  status,
} from './providers.js';

const IN_TURN = { 'muster.loadbalancer.strategy': 'round-robin' };
const trusted = selfSigned('trusted');
const stranger = selfSigned('stranger');
for (const { remove } of [trusted, stranger]) remove();

const secureServers = [];
afterEach(() => {
  closeProviders();
  for (const server of secureServers.splice(0)) server.close().closeAllConnections();
});

async function secureProvider(options: object) {
  const server = createServer({ key: trusted.key, cert: trusted.cert, ...options }, (_, response) =>
    response.end('ok'),
  );
  secureServers.push(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

const several = (count: number, handle?: Handler) =>
  Promise.all(Array.from({ length: count }, () => provider(handle)));
const urisOf = (providers) => providers.map(({ uri }) => uri);
const countsOf = (providers) => providers.map(({ seen }) => seen.length);
const figuresOf = (app) => app.get(DiscoveryMetrics).snapshot().services[0];
const never: Handler = () => {};

describe.each(HTTP_CLIENTS)('through %s', (client, ask) => {
  it('30 calls over two hops reach a service that answers 503 at most 60 times', async () => {
    const last = await several(3, status(503));
    const middle = await Promise.all(
      [1, 2, 3].map(async () => {
        const app = await appWith({ orders: urisOf(last) });
        return provider(async (_, response) => response.writeHead((await ask(app)).status).end());
      }),
    );
    const app = await appWith({ orders: urisOf(middle) });
    for (let n = 0; n < 30; n++) expect((await ask(app)).status).toBe(503);
    expect(last.flatMap(({ seen }) => seen).length).toBeLessThanOrEqual(60);
  });

  it("returns the 503 of an affinity key's owner", async () => {
    const all = await several(3, status(503));
    const app = await appWith({ orders: urisOf(all) });
    expect((await ask(app, { method: 'PUT', affinityKey: 'cart-7' })).status).toBe(503);
    expect(countsOf(all).sort()).toEqual([0, 0, 1]);
  });

  it.each([
    ['header', { 'X-User': 'u1' }],
    ['cookie', { Cookie: 'a=1; SESSION=s1' }],
    ['second cookie header', { Cookie: ['a=1', 'SESSION=s1'] }],
  ])('takes an affinity key from a %s', async (_, headers) => {
    const all = await several(3);
    const settings = { 'muster.loadbalancer': { 'affinity-header': 'X-User', 'affinity-cookie': 'SESSION' } };
    const app = await appWith({ orders: urisOf(all) }, { settings: { ...settings, ...IN_TURN } });
    for (let n = 0; n < 3; n++) await ask(app, { headers });
    expect(countsOf(all).sort()).toEqual([0, 0, 3]);
    for (let n = 0; n < 3; n++) await ask(app);
    expect(countsOf(all).sort()).toEqual([1, 1, 4]);
  });

  it("spreads calls evenly after one user's 429s", async () => {
    const all = await several(5, (request, response) =>
      request.url === '/greedy' ? status(429, { 'retry-after': '60' })(request, response) : response.end(),
    );
    const app = await appWith({ orders: urisOf(all) }, { settings: IN_TURN });
    for (let n = 0; n < 20; n++) await ask(app, { path: n < 5 ? '/greedy' : '/' });
    expect(countsOf(all)).toEqual([4, 4, 4, 4, 4]);
  });

  it("ejects an instance at which the caller's own timeouts pass", async () => {
    const app = await appWith(
      { orders: firstThen((await provider(never)).uri, (await provider()).uri) },
      { settings: IN_ORDER },
    );
    await Promise.allSettled([1, 2, 3].map(() => ask(app, { giveUpMs: 200 })));
    expect(await ask(app, { giveUpMs: 5000 })).toEqual({ status: 200, body: 'ok' });
    expect(figuresOf(app).ejections).toBe(1);
  });

  it('retries and counts a 503 that follows an interim answer', async () => {
    const bad = await provider((request, response) => {
      response.writeProcessing();
      status(503)(request, response);
    });
    const app = await appWith({ orders: firstThen(bad.uri, (await provider()).uri) }, { settings: IN_ORDER });
    expect([(await ask(app)).body, figuresOf(app).failedAttempts]).toEqual(['ok', 1]);
  });

  it.each([
    ['has a certificate that is not trusted', { key: stranger.key, cert: stranger.cert }],
    ['wants a certificate of the caller', { requestCert: true, ca: trusted.cert }],
    ['does not speak TLS', undefined],
  ])('takes a POST elsewhere when an instance %s', async (_, options) => {
    const bad = options ? await secureProvider(options) : (await provider()).uri.replace('http', 'https');
    const app = await appWith({ orders: firstThen(bad, await secureProvider({})) }, { settings: IN_ORDER });
    expect((await ask(app, { method: 'POST', ca: trusted.cert })).body).toBe('ok');
  });

  it('counts an answer that it cannot read against the instance, and does not repeat the call', async () => {
    const bad = await provider(({ socket }) => socket.write('HTTP/1.1 200 OK\r\nX-Odd: a\x01b\r\n\r\n'));
    const app = await appWith({ orders: firstThen(bad.uri, (await provider()).uri) }, { settings: IN_ORDER });
    await expect(ask(app)).rejects.toThrow('tried');
    expect(figuresOf(app)).toMatchObject({ failedAttempts: 1, retries: 0 });
  });

  it("ends a call at the service's timeout, with an error that names the service and the instance", async () => {
    const { uri, seen } = await provider(never);
    const app = await appWith(
      { orders: [uri] },
      { settings: { 'muster.loadbalancer.clients.orders.timeout': '200ms' } },
    );
    await expect(ask(app)).rejects.toMatchObject({
      name: 'TimeoutError',
      message: expect.stringContaining(`ORDERS at ${uri}`),
    });
    expect(seen).toHaveLength(1);
  });

  // Axios is left out because it reads the whole body before it resolves, so its time limits do cover the body.
  if (client !== 'axios')
    it.each(['timeout', 'attempt-timeout'])('lets no %s cut a short body that has begun', async (key) => {
      const slowBody: Handler = async (_, response) => {
        await sleep(100);
        response.writeHead(200, { 'content-length': 2 }).write('o');
        await sleep(400);
        response.end('k');
      };
      const app = await appWith(
        { orders: urisOf(await several(2, slowBody)) },
        { settings: { [`muster.loadbalancer.${key}`]: '300ms' } },
      );
      expect([(await ask(app)).body, figuresOf(app).retries]).toEqual(['ok', 0]);
    });

  it("follows a call's own `retries`, `metadata` and `hedge`", async () => {
    const failing = await provider(status(503));
    const hung = await provider(never);
    const good = await provider();
    const behind = (first: string) => ({
      orders: firstThen(first, { uri: good.uri, metadata: { gpu: 'yes' } } as never),
    });
    const app = await appWith(behind(failing.uri), { settings: IN_ORDER });
    expect((await ask(app, { retries: 0 })).status).toBe(503);
    expect((await ask(app, { method: 'POST', metadata: { gpu: 'yes' } })).status).toBe(200);
    await expect(ask(app, { retries: -1 })).rejects.toThrow('The call option "retries" must be');
    expect((await ask(await appWith(behind(hung.uri), { settings: IN_ORDER }), { hedge: true })).body).toBe(
      'ok',
    );
    const refusing = await appWith(behind(REFUSING), { settings: IN_ORDER });
    expect((await ask(refusing, { method: 'POST', retries: 0 })).body).toBe('ok');
  });

  it('rejects at once while the circuit is open', async () => {
    const all = await several(2, status(500));
    const app = await appWith(
      { orders: urisOf(all) },
      { settings: { 'muster.loadbalancer.circuit-breaker.enabled': true } },
    );
    for (let n = 0; n < 10; n++) await ask(app);
    await expect(ask(app)).rejects.toBeInstanceOf(CircuitOpenError);
    expect(all.flatMap(({ seen }) => seen)).toHaveLength(10);
  });
});

describe('fetch', () => {
  it("lets a slow success beat its backup's 500", async () => {
    const slow = await provider(async (_, response) => {
      await sleep(1200);
      response.end('slow');
    });
    const failing = await provider(status(500));
    const app = await appWith({ orders: firstThen(slow.uri, failing.uri) }, { settings: HEDGING });
    const response = await app.get(DiscoveryHttp).fetch('http://orders/');
    expect([await response.text(), countsOf([slow, failing])]).toEqual(['slow', [1, 1]]);
  });

  it('repeats a GET that breaks near the end of a body of 1 MiB', async () => {
    const bad = await provider(({ socket }) =>
      socket.end(`HTTP/1.1 200 OK\r\ncontent-length: ${2 ** 20}\r\n\r\n${'x'.repeat(1_000_000)}`),
    );
    const app = await appWith({ orders: firstThen(bad.uri, (await provider()).uri) }, { settings: IN_ORDER });
    expect(await (await app.get(DiscoveryHttp).fetch('http://orders/')).text()).toBe('ok');
  });

  it('does not let another host redirect it to a service', async () => {
    const admin = await provider();
    const foreign = await provider(status(302, { location: 'http://admin-1.0/secrets' }));
    const orders = await provider(status(302, { location: foreign.uri }));
    const app = await appWith({ orders: [orders.uri], 'admin-1.0': [admin.uri] });
    await expect(app.get(DiscoveryHttp).fetch('http://orders/')).rejects.toThrow('fetch failed');
    expect(countsOf([orders, foreign, admin])).toEqual([1, 1, 0]);
  });
});
