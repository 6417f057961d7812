import { Readable } from 'node:stream';
import { afterEach, describe, expect, it } from '@jest/globals';
import { HttpService } from '@nestjs/axios';
import axios from 'axios';
import { firstValueFrom } from 'rxjs';
import { balancedAdapter } from '#discovery-client/balancing/adapters/axios';
import { balancing } from '../../support/balancing.js';
import { eventually } from '../../support/eventually.js';
import {
  IN_ORDER,
  REFUSING,
  closeProviders,
  firstThen,
  hangUp,
  provider,
  status,
  type Handler,
} from './providers.js';

afterEach(closeProviders);

/**
 * Builds a service with two instances. A call tries the bad one first, which behaves as `handle` says, or refuses
 * connections if there is no `handle`. The good one answers `ok`.
 */
async function badThenGood(handle?: Handler, settings = {}) {
  const bad = handle ? await provider(handle) : { uri: REFUSING, seen: [] };
  const good = await provider();
  const parts = balancing({ orders: firstThen(bad.uri, good.uri) }, { ...IN_ORDER, ...settings });
  const client = axios.create({ adapter: balancedAdapter(parts.caller), proxy: false });
  return { ...parts, bad, good, client };
}

const never: Handler = () => {};

describe('DiscoveryHttp.fetch', () => {
  it('balances by name and keeps path, query, headers and body', async () => {
    const a = await provider();
    const b = await provider();
    const { http } = balancing({ order_service: [a.uri, b.uri] });
    const init = { method: 'POST', body: 'é', headers: { 'x-trace': '7' } };
    await http.fetch('http://ORDER_SERVICE//a%2Fb?q=1%202#part', init);
    const response = await http.fetch(new Request('lb://order_service//a%2Fb?q=1%202', init));
    expect(response).toBeInstanceOf(Response);
    const expected = [{ method: 'POST', url: '//a%2Fb?q=1%202', body: 'é', headers: { 'x-trace': '7' } }];
    expect([a.seen, b.seen]).toMatchObject([expected, expected]);
  });

  it.each<[string, Handler | undefined]>([
    ['refuses the connection', undefined],
    ['hangs up', hangUp],
    ['answers 503', status(503)],
    ['answers rubbish', (request) => request.socket.end('rubbish\r\n\r\n')],
    [
      'dies halfway through the body',
      (request) => request.socket.end('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nha'),
    ],
  ])('takes a GET elsewhere when an instance %s', async (_name, handle) => {
    const { http, good } = await badThenGood(handle);
    const response = (await http.fetch('http://orders/x')).clone();
    expect([response.url, response.statusText, await response.text()]).toEqual([`${good.uri}/x`, 'OK', 'ok']);
  });

  it('repeats a POST only if it was certainly not sent, or is declared idempotent', async () => {
    const post = { method: 'POST', body: 'pay' };
    const refusing = await badThenGood();
    await refusing.http.fetch('http://orders/', post);
    expect(refusing.good.seen).toMatchObject([post]);

    const { http, good } = await badThenGood(hangUp);
    await expect(http.fetch('http://orders/', post)).rejects.toThrow('fetch failed');
    expect(good.seen).toEqual([]);
    await http.fetch('http://orders/', { ...post, idempotent: true });
    expect(good.seen).toMatchObject([post]);
  });

  it.each([
    ['GET', undefined, 1],
    ['HEAD', undefined, 1],
    ['OPTIONS', undefined, 1],
    ['PUT', undefined, 1],
    ['DELETE', undefined, 1],
    ['PATCH', undefined, 0],
    ['LOCK', undefined, 0],
    ['PATCH', true, 1],
    ['PUT', false, 0],
    ['GET', false, 0],
  ])('repeats a %s with idempotent: %s %d times after a 503', async (method, idempotent, repeats) => {
    const { http, good } = await badThenGood(status(503));
    const response = await http.fetch('http://orders/', { method, idempotent });
    expect([response.status, good.seen.length]).toEqual([repeats ? 200 : 503, repeats]);
  });

  it('survives an only instance that closes a kept-alive connection just as it is reused', async () => {
    const used = new WeakSet();
    const only = await provider((request, response) => {
      if (used.has(request.socket)) return request.socket.destroy();
      used.add(request.socket);
      return response.end('ok');
    });
    const { http } = balancing({ orders: [only.uri] });
    for (let call = 0; call < 10; call++)
      expect(await (await http.fetch('http://orders/')).text()).toBe('ok');
    expect(only.seen.length).toBeGreaterThan(10);
  });

  it('sends a streamed body again in full, unless more than 1 MiB of it has gone', async () => {
    const { http, good } = await badThenGood(hangUp);
    const put = (chunks: string[]) =>
      http.fetch('http://orders/', { method: 'PUT', body: Readable.from(chunks) });
    await put(['one', 'two']);
    await expect(put(['x'.repeat(1024 * 1024), 'y', 'z'])).rejects.toThrow('fetch failed');
    expect(good.seen).toMatchObject([{ body: 'onetwo' }]);

    const refusing = await badThenGood();
    const chunks = Array.from({ length: 64 }, (_, index) => String(index % 10).repeat(65_536));
    await refusing.http.fetch('http://orders/', { method: 'POST', body: Readable.from(chunks) });
    expect(refusing.good.seen[0].body === chunks.join('')).toBe(true);
  });

  it('hands over a streamed response as it comes, and the attempt timeout does not cut it off', async () => {
    let finish: () => void;
    const trickle: Handler = (_request, response) => {
      response.write('first ');
      finish = () => response.end('last');
    };
    const { caller, http } = await badThenGood(trickle, { 'muster.loadbalancer.attempt-timeout': '1s' });
    const response = await http.fetch('http://orders/');
    const outlastTimeout = (_instance, signal) =>
      new Promise((resolve) => {
        signal.onabort = resolve;
      });
    await caller.call('orders', { send: outlastTimeout });
    finish();
    expect(await response.text()).toBe('first last');
  });

  it('ends an attempt that times out with an error that names the instance', async () => {
    const { http, bad } = await badThenGood(never, { 'muster.loadbalancer.attempt-timeout': '50ms' });
    await expect(http.fetch('http://orders/', { method: 'POST' })).rejects.toMatchObject({
      name: 'TimeoutError',
      message: expect.stringContaining(`ORDERS at ${bad.uri} did not answer within 50 ms`),
    });
  });

  it("stops at the caller's abort, with no retry and no blame", async () => {
    const { http, bad, good, metrics } = await badThenGood(never);
    const controller = new AbortController();
    const call = http.fetch('http://orders/', { signal: controller.signal });
    await eventually(() => expect(bad.seen).toHaveLength(1));
    controller.abort();
    await expect(call).rejects.toMatchObject({ name: 'AbortError' });
    expect([good.seen, metrics.snapshot()[0].failedAttempts]).toEqual([[], 0]);
  });

  it('blames no instance for a malformed request or a failing body', async () => {
    const { http, metrics } = await badThenGood(never);
    const broken = Readable.from(['a']).map(() => Promise.reject(new Error('disk')));
    for (const init of [
      { body: 'a GET has none' },
      { headers: { upgrade: 'x' } },
      { method: 'PUT', body: broken },
    ]) {
      await expect(http.fetch('http://orders/', init)).rejects.toMatchObject({ name: 'TypeError' });
    }
    expect(metrics.snapshot()).toMatchObject([{ calls: 3, retries: 0, failedAttempts: 0 }]);
  });

  it('refuses a URL that it cannot use without repeating it', async () => {
    const { http } = balancing({});
    await expect(http.fetch('orders/path')).rejects.toThrow('needs a URL such as http://orders/path');
    await expect(http.fetch('http://me:secret@orders/')).rejects.toThrow(
      /^(?!.*secret).*Authorization header/,
    );
  });

  it('never sends an https call in the clear', async () => {
    const plain = await provider();
    await expect(balancing({ orders: [plain.uri] }).http.fetch('https://orders/')).rejects.toThrow(
      'fetch failed',
    );
    expect(plain.seen).toEqual([]);
  });

  it('follows the hint header only where it has been named', async () => {
    const plain = await provider();
    const canary = await provider();
    const services = {
      orders: firstThen(plain.uri).concat({ uri: canary.uri, metadata: { hint: 'canary' } }),
    };
    const init = { headers: { 'x-lane': 'canary' } };
    await balancing(services, IN_ORDER).http.fetch('http://orders/', init);
    const named = { ...IN_ORDER, 'spring.cloud.loadbalancer.hint-header-name': 'X-Lane' };
    await balancing(services, named).http.fetch('http://orders/', init);
    expect([plain.seen.length, canary.seen.length]).toEqual([1, 1]);
  });
});

describe('redirects', () => {
  const post = { method: 'POST', body: 'pay', headers: { authorization: 'Bearer 1' } };

  it('stay on the instance when relative, and a 303 turns into a GET', async () => {
    const { http, bad } = await badThenGood((request, response) =>
      request.url === '/jobs/1' ? response.end() : status(303, { location: '/jobs/1' })(request, response),
    );
    const response = await http.fetch('http://orders/jobs', post);
    expect([response.redirected, response.url]).toEqual([true, `${bad.uri}/jobs/1`]);
    expect(bad.seen[1]).toMatchObject({ method: 'GET', body: '', headers: post.headers });
  });

  it('reach another service by name, without the credentials', async () => {
    const { http, discovery, good } = await badThenGood(status(307, { location: 'http://billing/pay' }));
    discovery.setInstances('billing', [good.uri]);
    await http.fetch('http://orders/', post);
    expect(good.seen).toMatchObject([{ method: 'POST', url: '/pay', body: 'pay' }]);
    expect(good.seen[0].headers.authorization).toBeUndefined();
  });

  it('do not make a POST look unsent when the second hop is refused', async () => {
    const { http, client, good } = await badThenGood(status(303, { location: REFUSING }));
    await expect(http.fetch('http://orders/', post)).rejects.toThrow('fetch failed');
    await expect(client.post('http://orders/', 'pay')).rejects.toThrow('ECONNREFUSED');
    expect(good.seen).toEqual([]);
  });

  it('end when two services send the caller to each other', async () => {
    const { http, discovery } = await badThenGood(status(302, { location: 'http://billing/' }));
    discovery.setInstances('billing', [(await provider(status(302, { location: 'http://orders/' }))).uri]);
    await expect(http.fetch('http://orders/')).rejects.toMatchObject({
      message: 'fetch failed',
      cause: { message: 'redirect count exceeded' },
    });
  });
});

describe('the axios adapter', () => {
  it("balances and retries HttpService's calls, with base URL and parameters", async () => {
    const { client, good } = await badThenGood(status(503));
    const call = new HttpService(client).get('/items?a=1', { baseURL: 'http://orders/v1', params: { b: 2 } });
    expect(await firstValueFrom(call)).toMatchObject({ data: 'ok', config: { url: '/items?a=1' } });
    expect(good.seen).toMatchObject([{ url: '/v1/items?a=1&b=2' }]);
  });

  it('repeats a POST only if it was certainly not sent, a streamed one included', async () => {
    const refusing = await badThenGood();
    await refusing.client.post('http://orders/', { pay: 1 });
    await refusing.client.post('http://orders/', Readable.from(['a', 'b']));
    expect(refusing.good.seen).toMatchObject([{ body: '{"pay":1}' }, { body: 'ab' }]);

    const { client, good } = await badThenGood(hangUp);
    await expect(client.post('http://orders/', 'pay')).rejects.toMatchObject({ code: 'ECONNRESET' });
    expect(good.seen).toEqual([]);
  });

  it('repeats a PUT that may have been read, but not a PATCH', async () => {
    const { client, good } = await badThenGood(hangUp);
    await expect(client.patch('http://orders/', 'a')).rejects.toThrow('socket hang up');
    await client.put('http://orders/', 'b');
    expect(good.seen).toMatchObject([{ method: 'PUT', body: 'b' }]);
  });

  it('rejects a 404 as axios does, and blames nobody', async () => {
    const { client, metrics } = await badThenGood(status(404));
    await expect(client.get('http://orders/')).rejects.toMatchObject({
      config: { url: 'http://orders/' },
      response: { status: 404, data: 'status 404' },
    });
    expect(metrics.snapshot()).toMatchObject([{ retries: 0, failedAttempts: 0 }]);
  });

  it('cancels on unsubscribe, and passes NoInstancesError on', async () => {
    const { client, bad, good } = await badThenGood((request) =>
      request.socket.on('close', () => bad.seen.pop()),
    );
    const subscription = new HttpService(client).get('http://orders/').subscribe();
    await eventually(() => expect(bad.seen).toHaveLength(1));
    subscription.unsubscribe();
    await eventually(() => expect([bad.seen, good.seen]).toEqual([[], []]));
    await expect(client.get('http://order/')).rejects.toThrow('No instance of "order"');
  });
});
