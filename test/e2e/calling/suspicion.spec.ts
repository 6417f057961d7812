import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { afterEach, describe, expect, it } from '@jest/globals';
import { DiscoveryHttp } from '#discovery-client/index';
import { registration } from '../../support/instances.js';
import { closeAll, startClient } from '../../support/pushed-clients.js';
import { startRegistry } from '../../support/registry-app.js';
import { stubServer } from '../../support/stub-servers.js';
import { closeProviders, HEDGING, IN_ORDER, provider } from './providers.js';

const closers: (() => unknown)[] = [];
afterEach(async () => {
  for (const close of closers.splice(0)) close();
  closeProviders();
  await closeAll();
});

async function listening(onData: (text: string) => string | undefined) {
  const server = createServer((socket) => {
    closers.push(() => socket.destroy());
    socket.on('error', () => {}).on('data', (data) => socket.write(onData(String(data)) ?? ''));
  });
  closers.push(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

const at = (port: number, metadata = {}) => ({
  hostName: '127.0.0.1',
  port: { $: port, '@enabled': 'true' },
  metadata,
});

describe('an instance that answers neither its callers nor the registry', () => {
  it('is listed as DOWN, and its waiting calls succeed when it answers after all', async () => {
    const registry = await startRegistry({ keys: { 'muster.watch.crash-grace': '1s' } });
    const waiting = [];
    const slow = await provider((_, response) => waiting.push(response));
    const sound = await provider();
    await registry.register('ORDERS', 'slow', at(Number(new URL(slow.uri).port), { zone: 'near' }));
    await registry.register('ORDERS', 'sound', at(Number(new URL(sound.uri).port)));
    const stream = await fetch(`${registry.url}muster/watch?app=ORDERS&id=slow`);
    closers.push(() => stream.body.cancel());
    const { app, sees } = await startClient(registry.url, IN_ORDER);
    const http = app.get(DiscoveryHttp);
    const calls = ['GET', 'PUT', 'POST'].map(async (method) =>
      (await http.fetch('http://orders/', { method })).text(),
    );
    await sees('orders', 'sound');
    expect(await (await http.fetch('http://orders/')).text()).toBe('ok');
    for (const response of waiting) response.end('late');
    expect([await Promise.all(calls), sound.seen.length]).toEqual([['late', 'late', 'late'], 1]);
  });

  it('is reported once to a node that does not know reports, and hedged GETs still get their backup', async () => {
    const instance = [
      registration('ORDERS', 'frozen', at(await listening(() => undefined), { zone: 'near' })).instance,
      registration('ORDERS', 'sound', at(Number(new URL((await provider()).uri).port))).instance,
    ];
    const list = JSON.stringify({ applications: { application: [{ name: 'ORDERS', instance }] } });
    const node = await stubServer(({ url }, response) =>
      url.includes('/muster/')
        ? response.writeHead(404).end()
        : response.setHeader('x-muster-watch', '1').end(list),
    );
    const keys = {
      ...HEDGING,
      'eureka.client.register-with-eureka': false,
      'muster.loadbalancer.ejection.failures': 0,
    };
    const http = (await startClient(node.url, keys)).app.get(DiscoveryHttp);
    for (let call = 0; call < 3; call++) expect(await (await http.fetch('http://orders/')).text()).toBe('ok');
    expect(node.requests.filter(({ url }) => url.includes('failure-reports'))).toHaveLength(1);
  });
});

it('a report that cannot be read gets its cause', async () => {
  const registry = await startRegistry();
  const item = { app: 'A', instanceId: 'i' };
  for (const [body, cause] of [
    [{}, 'instances'],
    [{ instances: [{ app: 'A' }] }, 'instanceId'],
    [{ instances: [null] }, 'app'],
    [{ instances: Array(101).fill(item) }, 'at most 100'],
  ] as const)
    expect(await registry.send('POST', 'muster/failure-reports', body)).toMatchObject({
      status: 400,
      text: expect.stringContaining(cause),
    });
});
