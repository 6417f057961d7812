import { afterEach, describe, expect, it } from '@jest/globals';
import { DrainPolicy } from '#discovery-client/index';
import { ClientParts } from '#eureka-client/client-parts';
import { Streams } from '#registry-server/watch/streams';
import { eventually } from '../../support/eventually.js';
import { closeAll, FAST_POLLS, somePoll, startClient, startProxy } from '../../support/pushed-clients.js';
import { type RegistryApp, startRegistry } from '../../support/registry-app.js';
import { stubServer } from '../../support/stub-servers.js';

afterEach(closeAll);

const counts = (registry: RegistryApp) => registry.app.get(Streams).hub.counts;

describe('the stream', () => {
  it('is advertised, reads as plain Server-Sent Events, and ends before the node closes', async () => {
    const registry = await startRegistry();
    await registry.register('ORDERS', 'a', { metadata: { note: 'two\n\nevent: lines' } });
    expect((await registry.send('GET', 'apps')).headers.get('x-muster-watch')).toBe('1');
    const response = await fetch(`${registry.url}muster/watch`);
    expect(response.headers.get('content-type')).toBe('text/event-stream; charset=utf-8');
    await registry.status('DELETE', 'apps/ORDERS/a');
    await registry.app.close();
    const run = registry.core.nodeId;
    expect((await response.text()).split('\n\n')).toEqual([
      expect.stringMatching(
        /^event: hello\ndata: {"version":1,"start":"new","keepAliveMs":5000,"uptimeMs":\d+}$/,
      ),
      expect.stringMatching(/^event: snapshot\ndata: \[{"instanceId":"a",.*}]$/),
      `event: synced\nid: ${run}.0\ndata: {}`,
      `event: remove\nid: ${run}.1\ndata: {"app":"ORDERS","instanceId":"a"}`,
      '',
    ]);
  });

  it('refuses bad parameters, a claim beyond the credentials, and a watcher too many', async () => {
    const user = {
      'muster.security.users[0].name': 'ann',
      'muster.security.users[0].password': 'secret',
      'muster.security.users[0].roles': 'read',
    };
    const registry = await startRegistry({ keys: { 'muster.watch.max-watchers': 1, ...user } });
    const headers = { authorization: `Basic ${btoa('ann:secret')}` };
    const status = (query: string, method = 'GET') =>
      registry.status(method, `muster/watch${query}`, undefined, headers);
    expect(await registry.status('GET', 'muster/watch')).toBe(401);
    for (const query of ['?services=a', '?app=ORDERS', `?${'service=a&'.repeat(257)}`])
      expect(await status(query)).toBe(400);
    expect(await status('?app=ORDERS&id=a')).toBe(403);
    expect(await status('', 'HEAD')).toBe(200);
    const first = await fetch(`${registry.url}muster/watch`, { headers });
    expect(await status('')).toBe(503);
    await first.body!.cancel();
    await eventually(() => expect(counts(registry)).toMatchObject({ watchers: 0, rejections: 1 }));
  });
});

describe.each([
  ['pushed', {}],
  ['polling', { 'muster.client.push': false, ...FAST_POLLS }],
])('a client that is %s', (mode, keys) => {
  it('knows every service at its first lookup, and follows changes', async () => {
    const registry = await startRegistry();
    await registry.register('ORDERS', 'a');
    await registry.register('BILLING', 'b');
    const { client, ids, sees } = await startClient(registry.url, {
      ...keys,
      'eureka.client.register-with-eureka': false,
    });
    const sizes: number[] = [];
    client.watch('orders').subscribe(({ length }) => sizes.push(length));
    await registry.register('ORDERS', 'c');
    await sees('orders', 'a', 'c');
    expect([ids('billing'), client.getServices(), sizes]).toEqual([['b'], ['billing', 'orders'], [1, 2]]);
    expect(await somePoll(registry)).toBe(mode === 'polling');
  });

  it('follows only ORDERS when told to, and adds BILLING when it asks for it', async () => {
    const registry = await startRegistry();
    await registry.register('BILLING', 'b');
    const proxy = await startProxy(registry);
    const { client, sees } = await startClient(proxy.url, { ...keys, 'muster.client.services': 'Orders' });
    await registry.register('BILLING', 'c');
    await registry.register('ORDERS', 'a');
    await sees('orders', 'a');
    expect(client.getServices()).toEqual(['orders']);
    expect(proxy.passed.text.includes('BILLING')).toBe(mode === 'polling');
    const sizes: number[] = [];
    client.watch('billing').subscribe(({ length }) => sizes.push(length));
    await eventually(() => expect(sizes).toEqual([0, 2]));
    expect(client.getServices()).toEqual(['billing', 'orders']);
  });
});

describe('a client', () => {
  it('resumes when a proxy cuts its stream', async () => {
    const registry = await startRegistry();
    const proxy = await startProxy(registry);
    const { sees } = await startClient(proxy.url);
    await proxy.claimed();
    // Once a change has come through this stream, the client has a position to resume from.
    await registry.register('BILLING', 'b');
    await sees('billing', 'b');
    proxy.streams().at(-1)!.socket.destroy();
    await registry.register('ORDERS', 'a');
    await sees('orders', 'a');
    expect(proxy.streams().at(-1)!.headers['last-event-id']).toContain(registry.core.nodeId);
  });

  it('polls a node that merges a remote region into its list, even when it tries the stream first', async () => {
    const remote = await startRegistry();
    await remote.register('ORDERS', 'far');
    const registry = await startRegistry({
      keys: { 'eureka.server.remote-region-urls-with-name.west': remote.url },
    });
    await eventually(async () => expect(await registry.listed()).toEqual({ 'ORDERS/far': 'UP' }));
    expect((await registry.send('GET', 'apps')).headers.has('x-muster-watch')).toBe(false);
    const { ids } = await startClient(registry.url, { 'muster.client.services': 'orders' });
    expect(ids('orders')).toEqual(['far']);
  });

  it('never asks for a stream that is not offered', async () => {
    const java = await stubServer((request, response) =>
      request.method === 'GET' ? response.end('{"applications":{}}') : response.writeHead(204).end(),
    );
    await startClient(java.url, FAST_POLLS);
    await eventually(() =>
      expect(java.requests.filter(({ method }) => method === 'GET').length).toBeGreaterThan(1),
    );
    expect(java.requests.filter(({ url }) => url!.includes('muster'))).toEqual([]);
  });

  it.each([
    { 'eureka.client.fetch-registry': false },
    { 'eureka.client.registry-refresh-single-vip-address': 'orders' },
    { 'eureka.client.fetch-remote-regions-registry': 'eu-west-1' },
  ])(
    'with %j keeps a stream that only vouches for it, and renews when it is wrongly suspected',
    async (keys) => {
      const registry = await startRegistry();
      await registry.register('ORDERS', 'a');
      const proxy = await startProxy(registry);
      const { ids } = await startClient(proxy.url, keys);
      await proxy.claimed();
      await eventually(() => expect(proxy.passed.text.split('event: synced')).toHaveLength(3));
      registry.core.registry.setSuspected('SHOP', 'me', true, { origin: 'cluster' });
      await eventually(() => expect(registry.core.registry.find('SHOP', 'me')!.status).toBe('UP'));
      expect(proxy.passed.text).not.toContain('event: snapshot');
      expect(ids('orders')).toEqual('eureka.client.fetch-registry' in keys ? [] : ['a']);
    },
  );
});

describe('the drain', () => {
  it('is brief when every caller is pushed to, and takes the whole period once one polls', async () => {
    const registry = await startRegistry();
    const { app, logs } = await startClient(registry.url);
    await eventually(() => expect(logs.join()).toContain('Registered SHOP'));
    await app.get(ClientParts).registrar!.stop();
    // This drain period is an hour, so the test would time out if the drain were not cut short.
    await app.get(DrainPolicy).waitForCallers(3_600_000);
    await registry.listed('apps/delta');
    const began = performance.now();
    await app.get(DrainPolicy).waitForCallers(800);
    expect(performance.now() - began).toBeGreaterThan(750);
  });
});
