import { getEventListeners, once } from 'node:events';
import { createReadStream } from 'node:fs';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import axios from 'axios';
import FormData from 'form-data';
import { balancedAdapter } from '#discovery-client/balancing/adapters/axios';
import { AttemptHook, DiscoveryMetrics, NoInstancesError, ServiceCaller } from '#discovery-client/index';
import { eventually } from '../../support/eventually.js';
import { appWith, closeProviders, hangUp, provider, REFUSING } from './providers.js';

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
      const orders = await provider();
      const external = await provider();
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
  const { uri } = await provider(async (_, response) => {
    response.write('o');
    await sleep(800);
    response.end('k');
  });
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

it("leaves alone the app's own data in a request, even if it is circular", async () => {
  const { client } = await clientOf({ orders: [(await provider()).uri] });
  client.interceptors.request.use((config) => Object.assign(config, { metadata: { config } }));
  expect((await client.get('http://orders/')).data).toBe('ok');
});

describe('an upload that fails', () => {
  const formOf = (file) => {
    const form = new FormData();
    form.append('file', file);
    return form;
  };
  let server;
  afterEach(() => server?.close().closeAllConnections());
  const answeringAtOnce = async (handler) => {
    server = createServer(handler);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return `http://127.0.0.1:${server.address().port}`;
  };
  const asItIs = (file) => file;
  const refuse = (_request, response) => response.writeHead(401, { connection: 'close' }).end();

  it.each([
    ['a form for a service that is down', formOf, undefined, {}],
    ['a form whose connection breaks', formOf, hangUp, {}],
    ['a form that is refused early', formOf, refuse, {}],
    ['a file over maxBodyLength', asItIs, () => {}, { maxBodyLength: 100_000 }],
  ])('closes the file of %s', async (_, bodyOf, handler, config) => {
    const uri = handler ? await answeringAtOnce(handler) : REFUSING;
    const { client } = await clientOf({ orders: [uri] });
    const file = createReadStream(process.execPath, { start: 0, end: 20_000_000 });
    await expect(client.post('http://orders/', bodyOf(file), config)).rejects.toMatchObject({
      isAxiosError: true,
    });
    await eventually(() => expect(file.closed).toBe(true));
  });

  it('does not destroy a stream that plain axios leaves open, such as a request that is still to be answered', async () => {
    const { client } = await clientOf({ orders: [REFUSING] });
    for (const [each, url] of [
      [axios, REFUSING],
      [client, 'http://orders/'],
    ] as const) {
      const file = createReadStream(process.execPath);
      await expect(each.post(url, file, { proxy: false })).rejects.toThrow('ECONNREFUSED');
      await sleep(20);
      expect(file.destroyed).toBe(false);
      file.destroy();
    }
  });
});
