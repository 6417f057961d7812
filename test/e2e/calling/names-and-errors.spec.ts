import { afterEach, describe, expect, it } from '@jest/globals';
import axios from 'axios';
import { firstValueFrom } from 'rxjs';
import { balancedAdapter } from '#discovery-client/balancing/adapters/axios';
import { BalancedTcpClient } from '#discovery-client/balancing/tcp/balanced-tcp-client';
import { NoInstancesError } from '#discovery-client/index';
import { balancing } from '../../support/balancing.js';
import { IN_ORDER, REFUSING, closeProviders, firstThen, provider, status } from './providers.js';

afterEach(closeProviders);

function clients(services, settings = {}) {
  const parts = balancing(services, { ...IN_ORDER, ...settings });
  return { ...parts, client: axios.create({ adapter: balancedAdapter(parts.caller), proxy: false }) };
}
const failureOf = (call: Promise<unknown>) =>
  call.then(
    () => Promise.reject(new Error('The call succeeded')),
    (error) => error,
  );
const address = (uri: string) => new URL(uri).host;
const refused = `${address(REFUSING)} (ECONNREFUSED)`;

describe('a name that is no ordinary host', () => {
  it.each(['orders-1.0', 'bücher', 'straße', '注文', '42', 'v1.0x1f', 'a|b', 'orders.v2'])(
    'can be called: %s',
    async (name) => {
      const { uri, seen } = await provider();
      const { http, client } = clients({ [name]: [uri] });
      await http.fetch(`http://${name}/a?b=1`);
      await http.fetch(`lb://${encodeURIComponent(name)}:80/a?b=1`);
      await client.get(`http://${name}/a`, { params: { b: 1 } });
      await client.get('/a?b=1', { baseURL: `http://${name}` });
      expect(seen.map(({ url }) => url)).toEqual(Array(4).fill('/a?b=1'));
    },
  );

  it('can be called with a URL or a Request, which hold it in Punycode', async () => {
    const { http } = clients({ bücher: [(await provider()).uri] });
    for (const input of [new URL('http://BÜCHER/'), new Request('http://bücher/')])
      expect((await http.fetch(input)).status).toBe(200);
  });

  it('is balanced in a redirect, without the credentials, if it is a service', async () => {
    const target = await provider();
    const moved = await provider(status(302, { location: 'http://orders-2.0/new' }));
    const { http, discovery } = clients({ 'orders-1.0': [moved.uri], 'orders-2.0': [target.uri] });
    await http.fetch('http://orders-1.0/', { headers: { authorization: 'secret' } });
    expect(target.seen.map(({ url, headers }) => [url, headers.authorization])).toEqual([
      ['/new', undefined],
    ]);
    discovery.setInstances('orders-2.0', []);
    await expect(http.fetch('http://orders-1.0/')).rejects.toMatchObject({
      cause: { code: 'ERR_INVALID_URL' },
    });
  });

  it('leaves a real host name a service that nobody has registered', async () => {
    const { http, client } = clients({});
    for (const call of [http.fetch('http://api.example.com/'), client.get('https://API.example.com/')].map(
      failureOf,
    ))
      expect(await call).toMatchObject({ name: 'NoInstancesError', service: 'api.example.com' });
  });
});

describe('the error of a call whose attempts all failed', () => {
  it("is still fetch's TypeError with its cause, and tells of each attempt", async () => {
    const busy = await provider(status(503));
    const { http } = clients(
      { orders: firstThen(busy.uri, REFUSING) },
      { 'spring.cloud.loadbalancer.retry.max-retries-on-next-service-instance': 1 },
    );
    const plain = await failureOf(fetch(REFUSING));
    const error = await failureOf(http.fetch('http://orders/?token=secret'));
    const message = `fetch failed: the call to "orders" tried ${address(busy.uri)} (status 503), then ${refused}`;
    expect(error).toMatchObject({ name: 'TypeError', message, cause: { code: 'ECONNREFUSED' } });
    expect(error).toBeInstanceOf(plain.constructor);
    expect(error.stack).toContain(message);
  });

  it('is still an AxiosError with its code and config', async () => {
    const error = await failureOf(clients({ orders: [REFUSING] }).client.get('http://orders/'));
    expect(axios.isAxiosError(error)).toBe(true);
    expect(error).toMatchObject({ code: 'ECONNREFUSED', config: { url: 'http://orders/' } });
    expect(error.message).toContain(`"orders" tried ${refused}, then ${refused}, then ${refused}`);
  });

  it('tells each TCP message of its own attempts, though they shared a connection', async () => {
    const { caller, discovery } = clients({ orders: [REFUSING] });
    const tcp = new BalancedTcpClient({ service: 'orders' }, caller, discovery);
    const errors = await Promise.all([1, 2].map((n) => failureOf(firstValueFrom(tcp.send('count', n)))));
    tcp.close();
    const message = `connect ECONNREFUSED ${address(REFUSING)}: the call to "orders" tried ${refused}, then ${refused}, then ${refused}`;
    for (const error of errors) expect(error).toMatchObject({ code: 'ECONNREFUSED', message });
  });

  it("is still a TimeoutError after attempts that ran out of time, and the caller's own reason after an abort", async () => {
    const { uri } = await provider(() => {});
    const { http } = clients({ orders: [uri] }, { 'muster.loadbalancer.attempt-timeout': '20ms' });
    expect(await failureOf(http.fetch('http://orders/'))).toMatchObject({
      name: 'TimeoutError',
      message: expect.stringContaining(`"orders" tried ${address(uri)} (no answer in time), then`),
    });
    const signal = AbortSignal.timeout(5);
    expect(await failureOf(http.fetch('http://orders/', { signal }))).toBe(signal.reason);
  });
});

describe('an instance with no port', () => {
  const PORTLESS = 'http://127.0.0.1:0';

  it('is never chosen or called', async () => {
    const { balancer, http, client } = clients({ worker: [PORTLESS] });
    expect(() => balancer.choose('worker')).toThrow('No instance of "worker" has a port');
    await expect(http.fetch('http://worker/')).rejects.toThrow(NoInstancesError);
    await expect(client.get('http://worker/')).rejects.toThrow(NoInstancesError);
  });

  it('leaves all calls and retries to one that has a port', () => {
    const { balancer } = clients({ orders: [PORTLESS, REFUSING] });
    const avoid = [balancer.choose('orders')];
    for (let call = 0; call < 20; call++)
      expect(balancer.choose('orders', call < 10 ? {} : { avoid }).uri).toBe(REFUSING);
  });

  it('can be reached on a port in its metadata, but not over HTTP', async () => {
    const metadata = { 'tcp-port': new URL(REFUSING).port };
    const { balancer, http, caller, discovery } = clients({ stock: [{ uri: PORTLESS, metadata }] });
    expect(balancer.choose('stock').metadata).toEqual(metadata);
    await expect(http.fetch('http://stock/')).rejects.toThrow(NoInstancesError);
    const tcp = new BalancedTcpClient({ service: 'stock' }, caller, discovery);
    await expect(firstValueFrom(tcp.send('count', 1))).rejects.toThrow(refused);
    tcp.close();
  });
});
