// Tests of requests whose body is a stream, through fetch, axios and DiscoveryAgent.
import { once } from 'node:events';
import { createReadStream, statSync } from 'node:fs';
import { request } from 'node:http';
import { createServer as createSecureServer, Agent as SecureAgent } from 'node:https';
import { type AddressInfo, createServer } from 'node:net';
import { PassThrough, pipeline, Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import axios from 'axios';
import { balancedAdapter } from '#discovery-client/balancing/adapters/axios';
import {
  AttemptHook,
  DiscoveryAgent,
  DiscoveryHttp,
  DiscoveryMetrics,
  ServiceCaller,
} from '#discovery-client/index';
import { selfSigned } from '../../support/certificates.js';
import { dispatcherTrusting } from './http-clients.js';
import { appWith, closeProviders, firstThen, IN_ORDER, provider } from './providers.js';

const { key, cert: ca, remove } = selfSigned('localhost');
remove();
const TIMEOUT = { 'muster.loadbalancer.timeout': '200ms' };

const servers = [];
afterEach(() => {
  closeProviders();
  for (const server of servers.splice(0)) server.close().closeAllConnections?.();
});

async function secureUriOf(server) {
  servers.push(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

const UPLOADERS: [string, (app, body: Readable) => Promise<string>][] = [
  [
    'fetch',
    async (app, body) => {
      const init = { method: 'POST', body, dispatcher: dispatcherTrusting(ca) };
      return (await app.get(DiscoveryHttp).fetch('http://orders/', init)).text();
    },
  ],
  [
    'axios',
    async (app, body) => {
      const adapter = balancedAdapter(app.get(ServiceCaller));
      const config = { adapter, httpsAgent: new SecureAgent({ ca }), proxy: false } as const;
      return String((await axios.post('http://orders/', body, config)).data);
    },
  ],
  [
    'the agent',
    async (app, body) => {
      const sent = request('http://orders/', { method: 'POST', agent: app.get(DiscoveryAgent), ca } as {});
      pipeline(body, sent, () => {});
      return text((await once(sent, 'response'))[0]);
    },
  ],
];

describe.each(UPLOADERS)('an upload through %s', (_, upload) => {
  const failuresOf = (app) => app.get(DiscoveryMetrics).snapshot().services[0].failedAttempts;

  it('goes whole to another instance after a late failure to shake hands, however long it is', async () => {
    const bad = createServer((socket) => setTimeout(() => socket.destroy(), 200));
    const good = createSecureServer({ key, cert: ca }, async (body, response) =>
      response.end(`${(await buffer(body)).length}`),
    );
    const orders = firstThen(await secureUriOf(bad), await secureUriOf(good));
    const app = await appWith({ orders }, { settings: IN_ORDER });
    expect(await upload(app, Readable.from(Array(50).fill(Buffer.alloc(100_000))))).toBe('5000000');
  });

  it('loses nothing of a stream that the app listens to while a hook waits', async () => {
    const { uri, seen } = await provider();
    const providers = [{ provide: AttemptHook, useValue: { beforeAttempt: () => sleep(50) } }];
    const app = await appWith({ orders: [uri] }, { providers });
    let progress = 0;
    await upload(
      app,
      createReadStream('package-lock.json').on('data', ({ length }) => {
        progress += length;
      }),
    );
    const { size } = statSync('package-lock.json');
    expect([Buffer.byteLength(seen[0].body), progress]).toEqual([size, size]);
  });

  it('counts a timeout against the instance only if the caller has finished its body', async () => {
    const app = await appWith({ orders: [(await provider(() => {})).uri] }, { settings: TIMEOUT });
    const stalled = new PassThrough();
    stalled.write('a part');
    await expect(upload(app, stalled)).rejects.toMatchObject({ name: 'TimeoutError' });
    expect(failuresOf(app)).toBe(0);
    await expect(upload(app, new PassThrough().end('all'))).rejects.toMatchObject({ name: 'TimeoutError' });
    expect(failuresOf(app)).toBe(1);
  });
});
