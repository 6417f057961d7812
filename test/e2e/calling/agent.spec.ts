import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { createServer } from 'node:https';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { WebSocket, WebSocketServer } from 'ws';
import { AttemptHook, DiscoveryAgent } from '#discovery-client/index';
import { identityOf, pemOf } from '../../support/certificates.js';
import { eventually } from '../../support/eventually.js';
import { answering, closeStubs, stubServer } from '../../support/stub-servers.js';
import {
  appWith,
  closeProviders,
  firstThen,
  hangUp,
  IN_ORDER,
  provider,
  REFUSING,
  status,
} from './providers.js';

afterEach(() => {
  closeProviders();
  return closeStubs();
});

async function agentFor(orders, settings = {}) {
  const app = await appWith({ orders }, { settings });
  const agent = app.get(DiscoveryAgent);
  const ask = (options = {}, body = undefined) =>
    new Promise<string>((resolve, reject) =>
      request('http://orders/x?y', { agent, ...options }, (response) => resolve(text(response)))
        .on('error', reject)
        .on('timeout', () => reject(new Error('timed out')))
        .end(body),
    );
  return { app, agent, ask };
}

async function gatewayTo(...orders: string[]) {
  const { agent } = await agentFor(firstThen(REFUSING, ...orders), IN_ORDER);
  const proxy = createProxyMiddleware({ target: 'http://orders', agent });
  const gateway = await stubServer(proxy);
  gateway.server.on('upgrade', proxy.upgrade);
  return gateway.origin;
}

async function echoingSockets() {
  const stub = await stubServer(answering(404));
  new WebSocketServer({ server: stub.server }).on('connection', (socket) => {
    socket.send('hello');
    socket.on('message', (data) => socket.send(data));
  });
  return stub.origin;
}

async function expectEcho(socket: WebSocket) {
  expect(String((await once(socket, 'message'))[0])).toBe('hello');
  const data = randomBytes(3_000_000);
  socket.send(data);
  expect(data.equals((await once(socket, 'message'))[0])).toBe(true);
  socket.close(1000);
  expect((await once(socket, 'close'))[0]).toBe(1000);
}

describe('DiscoveryAgent', () => {
  it('balances each request over kept connections, which close with the app', async () => {
    const stubs = [await stubServer(answering(200, 'a')), await stubServer(answering(200, 'b'))];
    const { ask, app } = await agentFor(
      stubs.map(({ origin }) => origin),
      { 'muster.loadbalancer.strategy': 'round-robin' },
    );
    const answers = [];
    for (let n = 0; n < 6; n++)
      answers.push(await ask({ method: n < 3 ? 'GET' : 'POST' }, n < 3 ? undefined : 'body'));
    expect(answers.join('')).toMatch(/ababab|bababa/);
    expect(stubs[0].requests[0]).toMatchObject({
      url: '/x?y',
      headers: { host: 'orders' },
    });
    expect(new Set(stubs.flatMap(({ requests }) => requests.map(({ socket }) => socket))).size).toBe(2);
    await app.close();
    await eventually(() => expect(stubs.map(({ sockets }) => sockets.size)).toEqual([0, 0]), 2000);
  });

  it.each([
    ['a POST after a refusal', undefined, { method: 'POST' }, 'ok'],
    ['a PUT after a hang-up', hangUp, { method: 'PUT' }, 'ok'],
    ['a PUT after a 503', status(503), { method: 'PUT' }, 'ok'],
    ['a POST after a hang-up, if it is idempotent', hangUp, { method: 'POST', idempotent: true }, 'ok'],
    ['no other POST after a hang-up', hangUp, { method: 'POST' }, 'ECONNRESET'],
    ['no POST after a 503', status(503), { method: 'POST' }, 'status 503'],
  ])('takes elsewhere %s', async (_, handle, options, expected) => {
    const good = await provider();
    const { ask } = await agentFor(
      firstThen(handle ? (await provider(handle)).uri : REFUSING, good.uri),
      IN_ORDER,
    );
    expect(await ask(options, 'é').catch(({ code }) => code)).toBe(expected);
    expect(good.seen.map(({ body }) => body)).toEqual(expected === 'ok' ? ['é'] : []);
  });

  it('says what went wrong, and honours a timeout', async () => {
    const { ask } = await agentFor([REFUSING]);
    await expect(ask()).rejects.toThrow(/ECONNREFUSED.*the call to "orders" tried/);
    await expect(ask({ hostname: 'odrers' })).rejects.toThrow(/^No instance of "odrers" is available.$/);
    const silent = await agentFor([(await provider(() => {})).uri]);
    await expect(silent.ask({ timeout: 50 })).rejects.toThrow('timed out');
  });

  it('calls a secure instance over TLS, and shares no connection between trust settings', async () => {
    const { origin } = await stubServer(answering(200, 'secret'), createServer(identityOf('rsa')));
    const { ask } = await agentFor([origin]);
    expect(await ask({ ca: pemOf('root', 'intermediate'), checkServerIdentity: () => undefined })).toBe(
      'secret',
    );
    await expect(ask()).rejects.toThrow(/certificate/);
  });

  it('makes a call of its own for each request that waits under `maxSockets`', async () => {
    const all = [await provider(), await provider()];
    const settings = { 'muster.loadbalancer': { strategy: 'round-robin', 'base-path': '/api' } };
    const { agent, ask } = await agentFor(
      all.map(({ uri }) => uri),
      settings,
    );
    agent.maxSockets = 1;
    const [, , , last] = await Promise.allSettled([
      ask(),
      ask(),
      ask(),
      ask({ metadata: { a: 'b' } }),
      ask(),
    ]);
    expect(last.status).toBe('rejected');
    expect(all.map(({ seen }) => seen.map(({ url }) => url))).toEqual(
      Array(2).fill(['/api/x?y', '/api/x?y']),
    );
  });

  it('retries and counts a 503 that follows `100 Continue`', async () => {
    const bad = await provider(status(503));
    const good = await provider();
    const { agent } = await agentFor(firstThen(bad.uri, good.uri), IN_ORDER);
    const sent = request('http://orders/', { agent, method: 'PUT', headers: { expect: '100-continue' } });
    sent.on('continue', () => sent.end('once'));
    expect(await text((await once(sent, 'response'))[0])).toBe('ok');
    expect([bad.seen, good.seen]).toMatchObject([[{ body: 'once' }], [{ body: 'once' }]]);
  });

  it('gives a slow reader the whole answer, though the connection was then reset', async () => {
    const { uri } = await provider(({ socket }) => {
      socket.write(`HTTP/1.1 200 OK\r\ncontent-length: 100000\r\n\r\n${'x'.repeat(100_000)}`);
      setTimeout(() => socket.resetAndDestroy(), 50);
    });
    const { agent } = await agentFor([uri]);
    const [response] = await once(
      request('http://orders/', { agent })
        .on('error', () => {})
        .end(),
      'response',
    );
    await sleep(150);
    expect(await text(response)).toHaveLength(100_000);
  });

  it('names no other service in an error, which a gateway may show to the public', async () => {
    const agent = (await appWith({ payroll: [REFUSING] })).get(DiscoveryAgent);
    const [error] = await once(request('http://orders/', { agent }).end(), 'error');
    const { message } = error;
    expect([error.getStatus(), error.message, message.includes('payroll')]).toEqual([503, message, false]);
  });

  it('moves a PUT that waits for `100 Continue` beyond `attempt-timeout`', async () => {
    const hung = await stubServer(() => {});
    hung.server.on('checkContinue', () => {});
    const good = await provider();
    const settings = { ...IN_ORDER, 'muster.loadbalancer.attempt-timeout': '500ms' };
    const { agent } = await agentFor(firstThen(hung.origin, good.uri), settings);
    const sent = request('http://orders/', { agent, method: 'PUT', headers: { expect: '100-continue' } });
    await once(
      sent.on('continue', () => sent.end('body')),
      'response',
    );
    expect(good.seen).toMatchObject([{ body: 'body' }]);
  });

  it('says that a request is finished only once it has been sent', async () => {
    const { uri, seen } = await provider();
    const { agent } = await agentFor([uri]);
    for (const body of ['event', undefined]) {
      const sent = request('http://orders/', { agent, method: 'POST' }).on('error', () => {});
      sent.end(body, () => sent.destroy());
    }
    await eventually(() => expect(seen.map(({ body }) => body).sort()).toEqual(['', 'event']));
  });

  it('keeps the bytes of a header that a hook leaves alone', async () => {
    const { uri, seen } = await provider();
    const providers = [{ provide: AttemptHook, useValue: { beforeAttempt: () => {} } }];
    const agent = (await appWith({ orders: [uri] }, { providers })).get(DiscoveryAgent);
    const city = Buffer.from('Città').toString('latin1');
    await once(request('http://orders/', { agent, headers: { city } }).end(), 'response');
    expect(seen[0].headers.city).toBe(city);
  });

  it('serves ws', async () => {
    const { agent } = await agentFor(firstThen(REFUSING, await echoingSockets()), IN_ORDER);
    await expectEcho(new WebSocket('ws://orders/', { agent }));
  });
});

describe('behind http-proxy-middleware, with a dead instance', () => {
  it('passes a streamed upload and a large answer', async () => {
    const digest = (data: Buffer) => createHash('sha256').update(data).digest('hex');
    const { origin } = await stubServer(async (incoming, response) => response.end(await buffer(incoming)));
    const chunks = Array.from({ length: 100 }, () => randomBytes(80_000));
    const outgoing = request(await gatewayTo(origin), { method: 'POST' });
    Readable.from(chunks).pipe(outgoing);
    expect(digest(await buffer((await once(outgoing, 'response'))[0]))).toBe(digest(Buffer.concat(chunks)));
  });

  it('passes server-sent events as they come, and their end', async () => {
    let send;
    const stub = await stubServer((_, response) => {
      send = (data) => response.write(`data: ${data}\n\n`);
      response.writeHead(200, { 'content-type': 'text/event-stream' });
      send(1);
    });
    const [events] = await once(request(await gatewayTo(stub.origin)).end(), 'response');
    expect(String((await once(events, 'data'))[0])).toBe('data: 1\n\n');
    send(2);
    expect(String((await once(events, 'data'))[0])).toBe('data: 2\n\n');
    events.destroy();
    await eventually(() => expect(stub.sockets.size).toBe(0));
  });

  it('passes a WebSocket', async () => {
    await expectEcho(new WebSocket((await gatewayTo(await echoingSockets())).replace('http', 'ws')));
  });
});
