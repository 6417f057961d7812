import { AsyncResource } from 'node:async_hooks';
import { EventEmitter, once } from 'node:events';
import { get } from 'node:http';
import { PassThrough } from 'node:stream';
import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { credentials, loadPackageDefinition, Metadata } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { Controller, Get, Res, StreamableFile } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientTCP, GrpcMethod, GrpcStreamCall, MessagePattern, Transport } from '@nestjs/microservices';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { concatMap, NEVER, startWith, Subject } from 'rxjs';
import { WebSocket, WebSocketServer } from 'ws';
import { Clock } from '#common';
import { ServiceCaller } from '#discovery-client/index';
import { DiscoveryTestingModule } from '#discovery-client/testing/index';
import { eventually } from '../../support/eventually.js';

const ADDRESSES = { orders: ['http://127.0.0.1:1'], 'orders--lane-alice': ['http://127.0.0.1:2'] };
const PROTO = { package: 'work', protoPath: 'test/support/fixtures/work.proto' };
const BAGGAGE = { baggage: 'muster.lane=alice' };

type Timer = (options?: object) => Promise<string>;

let app;
let url: string;
const handlers = new EventEmitter();

/** Says where a call that is made now would go, without sending anything. */
const destination: Timer = (options) =>
  app
    .get(ServiceCaller)
    .call('orders', { ...options, send: async ({ port }) => (port === 2 ? 'laptop' : 'staging') });
/** Hands the test what stands for a timer that the handler has started, which keeps the handler's context. */
const startTimer = (more?: unknown) =>
  handlers.emit(
    'timer',
    AsyncResource.bind(destination),
    more,
    AsyncResource.bind((work) => work()),
  );
const nextTimer = () => once(handlers, 'timer') as Promise<[Timer, any, (work: () => unknown) => unknown]>;
const leavesLane = (timer: Timer) => eventually(async () => expect(await timer()).toBe('staging'));
const nextTurn = () => new Promise(setImmediate);

@Controller()
class Handlers {
  @Get('file')
  file() {
    startTimer();
    const stream = new PassThrough();
    stream.write('x');
    return new StreamableFile(stream);
  }

  @Get('raw')
  raw(@Res() response) {
    startTimer(response.raw ?? response);
  }

  @GrpcMethod('Work', 'Count')
  count() {
    startTimer();
    return NEVER.pipe(startWith({ value: 'x' }));
  }

  @GrpcMethod('Work', 'Write')
  write(_text, _metadata, call) {
    return new Promise((answer) => startTimer({ call, answer }));
  }

  @GrpcStreamCall('Work', 'Chat')
  chat() {
    startTimer();
  }

  @MessagePattern('count', Transport.TCP)
  countOverTcp() {
    return this.count();
  }
}

function serving(Adapter: new () => any) {
  beforeAll(async () => {
    const imports = [DiscoveryTestingModule.forRoot(ADDRESSES, { 'muster.client.follow-lanes': true })];
    const module = { module: class App {}, imports, controllers: [Handlers] };
    app = await NestFactory.create(module, new Adapter(), { logger: false, forceCloseConnections: true });
    await app.listen(0, '127.0.0.1');
    url = await app.getUrl();
  });
  afterAll(() => app.close());
}

async function request(path: string) {
  const sent = get(`${url}/${path}`, { agent: false, headers: BAGGAGE }).on('error', () => {});
  const [timer, response, inRequest] = await nextTimer();
  return { sent, timer, response, inRequest };
}

async function abandonedRequest() {
  const { sent, timer, response } = await request('raw');
  sent.destroy();
  await once(response, 'close');
  await nextTurn();
  expect(await timer()).toBe('laptop');
  return { timer, response };
}

afterEach(() => {
  jest.restoreAllMocks();
});

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('the lane of a request to %s', (_name, Adapter) => {
  serving(Adapter);

  it('ends when a download is aborted', async () => {
    const { sent, timer } = await request('file');
    await once(sent, 'response');
    expect(await timer()).toBe('laptop');
    sent.destroy();
    await leavesLane(timer);
  });

  it.each(['end', 'write'])('outlasts a caller that gives up, until the handler calls %s', async (method) => {
    const { timer, response } = await abandonedRequest();
    response[method]('x');
    await nextTurn();
    expect(await timer()).toBe('staging');
  });

  it('ends ten minutes after its caller has given up, if the handler never answers', async () => {
    const { timer } = await abandonedRequest();
    const clock = app.get(Clock);
    const later = clock.monotonicMs() + 600_001;
    jest.spyOn(clock, 'monotonicMs').mockReturnValue(later);
    expect(await timer()).toBe('staging');
  });

  it('does not come back through a header that OpenTelemetry has filled in', async () => {
    const { timer, response } = await request('raw');
    response.end();
    await leavesLane(timer);
    expect(await timer({ header: () => BAGGAGE.baggage })).toBe('staging');
  });

  it('lasts as long as its WebSocket', async () => {
    const server = new WebSocketServer({ server: app.getHttpServer() });
    server.on('connection', (socket) => startTimer(socket.on('message', startTimer)));
    for (const [headers, expected] of [
      [BAGGAGE, 'laptop'],
      [{}, 'staging'],
    ] as const) {
      const socket = new WebSocket(url, { headers });
      const [[ofConnection]] = await Promise.all([nextTimer(), once(socket, 'open')]);
      socket.send('x');
      const [ofMessage] = await nextTimer();
      expect([await ofConnection(), await ofMessage()]).toEqual([expected, expected]);
      socket.close();
      await leavesLane(ofConnection);
    }
    server.close();
  });

  it("stays out of others' jobs in a shared queue if those are bound, and out of a call with an empty lane", async () => {
    const { timer, response, inRequest } = await request('raw');
    const jobs = new Subject<() => Promise<unknown>>();
    jobs.pipe(concatMap((job) => job())).subscribe();
    const enqueue = (work: Timer) =>
      new Promise((done) => jobs.next(AsyncResource.bind(() => work().then(done))));
    // The first job is queued as part of the request in the lane, and its end starts the second.
    const first = inRequest(() => enqueue(destination));
    expect([await enqueue(destination), await first]).toEqual(['staging', 'laptop']);
    expect(await timer({ lane: '' })).toBe('staging');
    response.end();
  });
});

describe('the lane of a microservice call', () => {
  let work;
  let tcpPort: number;
  const metadata = Metadata.fromHttp2Headers(BAGGAGE);

  beforeAll(async () => {
    const imports = [DiscoveryTestingModule.forRoot(ADDRESSES, { 'muster.client.follow-lanes': true })];
    app = await NestFactory.create(
      { module: class App {}, imports, controllers: [Handlers] },
      { logger: false },
    );
    const grpc = app.connectMicroservice({
      transport: Transport.GRPC,
      options: { ...PROTO, url: '127.0.0.1:0' },
    });
    const tcp = app.connectMicroservice({
      transport: Transport.TCP,
      options: { host: '127.0.0.1', port: 0 },
    });
    await app.startAllMicroservices();
    await app.init();
    tcpPort = tcp.unwrap().address().port;
    const [listening] = grpc.serverInstance.grpcClient.http2Servers.keys();
    const { Work } = loadPackageDefinition(loadSync(PROTO.protoPath)).work as any;
    work = new Work(`127.0.0.1:${listening.address().port}`, credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
  });
  afterAll(() => {
    work.close();
    return app.close();
  });

  it.each([
    ['server stream', () => work.count({}, metadata)],
    ['stream in both directions', () => work.chat(metadata)],
  ])('ends when a gRPC %s is cancelled', async (_name, start) => {
    const call = start().on('error', () => {});
    const [timer] = await nextTimer();
    expect(await timer()).toBe('laptop');
    call.cancel();
    await leavesLane(timer);
  });

  it.each([
    ['a value', {}],
    ['an observable', NEVER],
  ])('outlasts a gRPC caller that gives up, until the handler returns %s', async (_name, result) => {
    const sent = work.write({}, metadata, () => {});
    const [timer, { call, answer }] = await nextTimer();
    sent.cancel();
    await once(call, 'cancelled');
    await nextTurn();
    expect(await timer()).toBe('laptop');
    answer(result);
    await leavesLane(timer);
  });

  it('ends when the connection of a TCP stream closes', async () => {
    const serializer = { serialize: (packet) => ({ ...packet, metadata: BAGGAGE }) };
    const client = new ClientTCP({ host: '127.0.0.1', port: tcpPort, serializer });
    client.send('count', {}).subscribe({ error: () => {} });
    const [timer] = await nextTimer();
    expect(await timer()).toBe('laptop');
    client.close();
    await leavesLane(timer);
  });
});
