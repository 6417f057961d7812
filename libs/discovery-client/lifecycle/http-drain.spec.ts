import { once } from 'node:events';
import { Agent, createServer, get, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { SystemClock } from '#common';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { stateOf } from '../../../test/support/promise-state.js';
import { closeStubs, stubServer } from '../../../test/support/stub-servers.js';
import { HttpDrain } from './http-drain.js';

afterEach(closeStubs);

const systemClock = new SystemClock();

const call = (url, options) =>
  new Promise((resolve, reject) =>
    get(url, options, (response) => resolve(response.resume())).on('error', reject),
  );

it('lets an idle connection be used once more, and finishes as soon as it is gone', async () => {
  const { server, url } = await stubServer((_request, response) => response.end());
  const drain = new HttpDrain(server, systemClock, console);
  const agent = new Agent({ keepAlive: true });
  server.keepAliveTimeout = 60_000;
  await call(url, { agent });
  drain.begin();
  const finished = drain.finish(60_000, 60_000);
  await sleep(50);
  expect(await call(url, { agent })).toMatchObject({ statusCode: 200, headers: { connection: 'close' } });
  expect(await finished).toBe(0);
});

it('does not wait for an event stream', async () => {
  const { server, url } = await stubServer((_request, response) =>
    response.setHeader('content-type', 'text/event-stream').write(':\n\n'),
  );
  const drain = new HttpDrain(server, systemClock, console);
  const stream = await call(url, { agent: false });
  stream.on('error', () => undefined);
  expect(await drain.finish(0, 60_000)).toBe(0);
});

/** Starts a server, sends it one request, which `handle` leaves open, and returns a drain that has begun. */
async function drainWith(handle, path = '', options = {}, clock = systemClock) {
  const { server, url } = await stubServer(handle);
  const drain = new HttpDrain(server, clock, console);
  request(new URL(path, url), { agent: false, ...options })
    .on('error', () => undefined)
    .end();
  await once(server, 'request');
  drain.begin();
  return drain;
}

it.each([
  ['a Socket.IO poll', '/socket.io/?EIO=4&transport=polling&sid=a', {}],
  ['a request for an event stream', '/news', { headers: { accept: 'text/event-stream' } }],
])('does not wait for %s', async (_name, path, options) => {
  const drain = await drainWith(() => undefined, path, options);
  expect(await drain.finish(60_000, 60_000)).toBe(0);
});

it.each([
  ['a slow GET', '/polls/3', {}],
  ['a GET of an opinion poll', '/poll/42', {}],
  ['a GET whose path speaks of polling', '/news/long-poll?after=3', {}],
  ["a POST to a path that is shaped like SockJS's", '/orders/123/abc/xhr', { method: 'POST' }],
  ['a GET whose caller is willing to wait', '/report', { headers: { prefer: 'wait=30' } }],
  ['a GET with a parameter named EIO', '/parts?EIO=4', {}],
  [
    'a call that accepts events or JSON',
    '/ask',
    { headers: { accept: 'text/event-stream, application/json' } },
  ],
  ['a message sent to Socket.IO', '/socket.io/?EIO=4&transport=polling&sid=a', { method: 'POST' }],
])('waits for %s', async (_name, path, options) => {
  const drain = await drainWith(() => undefined, path, options);
  expect(await drain.finish(0, 20)).toBe(1);
});

it('knows an event stream by headers that were only written', async () => {
  const drain = await drainWith((_request, response) =>
    response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write(':\n\n'),
  );
  expect(await drain.finish(0, 20)).toBe(0);
});

it('waits for a streamed answer while it flows, and no longer once it is silent', async () => {
  let flowing;
  const drain = await drainWith((_request, response) => {
    flowing = setInterval(() => response.write('.'), 5);
  });
  const unfinished = await drain.finish(0, 1200);
  clearInterval(flowing);
  expect([unfinished, await drain.finish(0, 60_000)]).toEqual([1, 0]);
});

it('gives an upgraded connection no time to be used once more', async () => {
  const { server, url } = await stubServer(() => undefined);
  const drain = new HttpDrain(server, systemClock, console);
  server.on('upgrade', (_request, socket) =>
    socket.write('HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n'),
  );
  const accepted = once(server, 'connection');
  const [, socket] = await once(
    get(url, { headers: { connection: 'upgrade', upgrade: 'websocket' } }),
    'upgrade',
  );
  expect(await drain.finish(60_000, 60_000)).toBe(0);
  for (const end of [socket, ...(await accepted)]) end.destroy();
});

it.each([
  ['the same address', '127.0.0.1', false],
  ['a name', 'localhost', false],
  ['another address', '127.0.0.2', true],
])('lets a new server have its port number on %s', async (_name, host, keepsListening) => {
  const { server, url } = await stubServer((_request, response) => response.end());
  const drain = new HttpDrain(server, systemClock, console);
  const successor = createServer();
  const reload = async () => {
    await sleep(0);
    await once(successor.listen(new URL(url).port, host), 'listening');
    successor.close();
  };
  await drain.yieldPortUntil(reload());
  expect(drain.isListening).toBe(keepsListening);
});

it('keeps repeated headers in a response that says Connection: close', async () => {
  const { server, url } = await stubServer((_request, response) =>
    response.writeHead(200, ['set-cookie', 'a=1', 'set-cookie', 'b=2']).end(),
  );
  new HttpDrain(server, systemClock, console).begin();
  const { headers } = await call(url, { agent: new Agent({ keepAlive: true }) });
  expect(headers).toMatchObject({ connection: 'close', 'set-cookie': ['a=1', 'b=2'] });
});

describe('on a fake clock', () => {
  it.each([
    ['closes the port', (drain) => drain.finish(0, 15_000), false],
    ['leaves the port open', (drain) => drain.finishCurrent(15_000), true],
  ])('%s, and gives up on a call exactly at the timeout', async (_name, finish, isListening) => {
    const clock = new FakeClock();
    const drain = await drainWith(() => undefined, '', {}, clock);
    const finished = finish(drain);
    expect(await stateOf(finished)).toBe('pending');
    expect(drain.isListening).toBe(isListening);
    clock.advance(14_999);
    expect(await stateOf(finished)).toBe('pending');
    clock.advance(1);
    expect(await finished).toBe(1);
  });

  it('keeps an idle connection open for exactly the grace', async () => {
    const clock = new FakeClock();
    const { server, url, sockets } = await stubServer((_request, response) => response.end());
    server.keepAliveTimeout = 60_000;
    const drain = new HttpDrain(server, clock, console);
    await call(url, { agent: new Agent({ keepAlive: true }) });
    const [socket] = sockets;
    const finished = drain.finish(1000, 15_000);
    clock.advance(999);
    expect(await stateOf(finished)).toBe('pending');
    expect(socket.destroyed).toBe(false);
    clock.advance(1);
    expect(await finished).toBe(0);
    expect(socket.destroyed).toBe(true);
  });

  it('stops waiting for a streamed answer one second after its last byte', async () => {
    const clock = new FakeClock();
    let stream;
    const startStream = (_request, response) => {
      stream = response;
      stream.write('.');
    };
    const drain = await drainWith(startStream, '', {}, clock);
    const finished = drain.finish(0, 15_000);
    expect(await stateOf(finished)).toBe('pending');
    clock.advance(999);
    stream.write('.');
    expect(await stateOf(finished)).toBe('pending');
    clock.advance(999);
    expect(await stateOf(finished)).toBe('pending');
    clock.advance(1);
    expect(await finished).toBe(0);
  });
});
