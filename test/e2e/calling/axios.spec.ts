import { getEventListeners } from 'node:events';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import axios from 'axios';
import { balancedAdapter } from '#discovery-client/balancing/adapters/axios';
import { AttemptHook, DiscoveryMetrics, NoInstancesError, ServiceCaller } from '#discovery-client/index';
import { appWith, closeProviders, provider } from './providers.js';

afterEach(closeProviders);

async function clientOf(services, { options = {}, providers = [], settings = {} } = {}) {
  const app = await appWith(services, { providers, settings });
  return {
    app,
    client: axios.create({ adapter: balancedAdapter(app.get(ServiceCaller), options), proxy: false }),
  };
}

describe('externalHosts', () => {
  it.each([[['127.0.0.1']], [[/^127\./]], [(host: string) => host !== 'orders']])(
    'as %p leaves that host to plain axios',
    async (externalHosts) => {
      const [orders, external] = [await provider(), await provider()];
      const { client } = await clientOf({ orders: [orders.uri] }, { options: { externalHosts } });
      await Promise.all([client.get(external.uri), client.get('http://orders/')]);
      expect([orders.seen.length, external.seen.length]).toEqual([1, 1]);
    },
  );

  it('refuses what could never match, and a function that is async', async () => {
    for (const externalHosts of [['https://a.example'], ['*.example'], 'a.example'])
      await expect(clientOf({}, { options: { externalHosts } })).rejects.toThrow('externalHosts must be');
    const { client } = await clientOf({}, { options: { externalHosts: async () => false } });
    await expect(client.get('http://orders-1.0/')).rejects.toThrow('cannot be async');
  });
});

it("Muster's own error passes isAxiosError, has no response, and is still Nest's 503", async () => {
  const { client } = await clientOf({});
  const error = await client
    .get('http://orders/', { transformResponse: (data) => JSON.parse(data) })
    .catch((it) => it);
  expect(error).toBeInstanceOf(NoInstancesError);
  expect([axios.isAxiosError(error), error.code, error.response]).toEqual([
    true,
    'ERR_NO_INSTANCES',
    undefined,
  ]);
  expect([error.getStatus(), error.getResponse()]).toEqual([
    503,
    new NoInstancesError('orders', []).getResponse(),
  ]);
});

it("axios's timeout covers a hook, and nothing is sent after it", async () => {
  const { uri, seen } = await provider();
  const hook = { provide: AttemptHook, useValue: { beforeAttempt: () => sleep(200) } };
  const { app, client } = await clientOf({ orders: [uri] }, { providers: [hook] });
  await expect(client.post('http://orders/', {}, { timeout: 50 })).rejects.toMatchObject({
    code: 'ECONNABORTED',
  });
  await sleep(300);
  expect([seen, app.get(DiscoveryMetrics).snapshot().services[0].failedAttempts]).toEqual([[], 0]);
});

it('calls that share a signal leave one listener on it', async () => {
  const { client } = await clientOf({ orders: [(await provider()).uri] });
  const { signal } = new AbortController();
  for (let n = 0; n < 5; n++)
    await client.get('http://orders/', { signal, cancelToken: axios.CancelToken.source().token });
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
});

describe.each(['timeout', 'attempt-timeout'])("the service's %s", (key) => {
  it.each([{}, { clarifyTimeoutError: true }])(
    "has the code of axios's own, with %j",
    async (transitional) => {
      const { uri } = await provider(() => {});
      const settings = { [`muster.loadbalancer.${key}`]: '50ms' };
      const { client } = await clientOf({ orders: [uri] }, { settings });
      const own = await axios.post(uri, {}, { timeout: 50, transitional, proxy: false }).catch((it) => it);
      await expect(client.post('http://orders/', {}, { transitional })).rejects.toMatchObject({
        name: 'TimeoutError',
        code: own.code,
      });
    },
  );
});

it("a hook's time does not shorten the silence that a download may have", async () => {
  const { uri } = await provider(
    async (_, response) => (response.write('o'), await sleep(800), response.end('k')),
  );
  const hook = { provide: AttemptHook, useValue: { beforeAttempt: () => sleep(900) } };
  const { client } = await clientOf({ orders: [uri] }, { providers: [hook] });
  const { data } = await client.get('http://orders/', { timeout: 1500, responseType: 'stream' });
  expect(await text(data)).toBe('ok');
});

it('leaves to the app an object under `retries`, and to axios a header that a hook cannot be shown', async () => {
  const { uri, seen } = await provider();
  const hook = {
    provide: AttemptHook,
    useValue: { beforeAttempt: ({ headers }) => headers.set('x-b', '1') },
  };
  const { client } = await clientOf({ orders: [uri] }, { providers: [hook] });
  const config = { headers: { 'x-user': 'O’Brien' }, retries: { count: 3 }, proxy: false } as {};
  await axios.get(uri, config);
  await client.get('http://orders/', config);
  expect(seen[1].headers).toEqual({ ...seen[0].headers, 'x-b': '1' });
});
