import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import {
  credentials,
  loadPackageDefinition,
  Metadata,
  Server,
  ServerCredentials,
  status,
} from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import type { ClientGrpc } from '@nestjs/microservices';
import { firstValueFrom, from, lastValueFrom, map, Subject, toArray } from 'rxjs';
import { balancedGrpcClient } from '#discovery-client/balancing/grpc/index';
import { AttemptHook, DiscoveryMetrics } from '#discovery-client/index';
import { InMemoryDiscoveryClient } from '#discovery-client/testing/index';
import { identityOf, pemOf } from '../../support/certificates.js';
import { eventually } from '../../support/eventually.js';
import { appWith, HEDGING, IN_ORDER, REFUSING } from './providers.js';

const PROTO = { package: 'work', protoPath: 'test/support/fixtures/work.proto' };
const { service } = (loadPackageDefinition(loadSync(PROTO.protoPath)).work as any).Work;
const at = (port: number | string, more = {}) => ({
  uri: REFUSING,
  instanceId: `${port}`,
  metadata: { gRPC_port: `${port}`, ...more },
});
const DEAD = at(new URL(REFUSING).port, { zone: 'near' });

const servers: Server[] = [];
afterEach(() => servers.splice(0).forEach((server) => server.forceShutdown()));

async function instance(name: string, { unary = undefined, tls = ServerCredentials.createInsecure() } = {}) {
  const server = new Server();
  const seen = [];
  const answer = (call, done) => {
    seen.push(call.metadata.toJSON());
    return unary ? unary(server, done) : done(null, { value: name });
  };
  server.addService(service, {
    read: answer,
    write: answer,
    count: (call) => {
      for (const value of ['1', '2', '3']) call.write({ value });
      call.end();
    },
    upload: async (call, done) =>
      done(null, { value: `${(await call.toArray()).map(({ value }) => value).join('').length}` }),
    chat: (call) => call.on('data', (message) => call.write(message)).on('end', () => call.end()),
  });
  servers.push(server);
  const port = await new Promise<number>((resolve) =>
    server.bindAsync('127.0.0.1:0', tls, (_, bound) => resolve(bound)),
  );
  return { port, seen };
}

async function client(orders, { options = {}, settings = IN_ORDER as object, providers = [] } = {}) {
  const app = await appWith(
    { orders },
    {
      settings,
      providers: [balancedGrpcClient('ORDERS', { service: 'orders', ...PROTO, ...options }), ...providers],
    },
  );
  const grpc = app.get<ClientGrpc>('ORDERS');
  const work = grpc.getService<any>('Work');
  const ask = async (method = 'read', metadata = new Metadata()) =>
    (await firstValueFrom<any>(work[method]({}, metadata))).value;
  return { app, grpc, work, ask };
}

const values = (replies) =>
  lastValueFrom(
    replies.pipe(
      map(({ value }) => value),
      toArray(),
    ),
  );

describe('balancedGrpcClient', () => {
  it('balances unary calls, and follows the list', async () => {
    const a = await instance('a');
    const b = await instance('b');
    const { ask, app } = await client([at(a.port), at(b.port)], {
      settings: { 'muster.loadbalancer.strategy': 'round-robin' },
    });
    expect([await ask(), await ask('write')].sort()).toEqual(['a', 'b']);
    app.get(InMemoryDiscoveryClient).setInstances('orders', [at(b.port)]);
    expect([await ask(), await ask()]).toEqual(['b', 'b']);
  });

  it('makes every kind of call past a dead instance', async () => {
    const { work, ask, grpc } = await client([DEAD, at((await instance('a')).port)], {
      settings: { ...IN_ORDER, 'muster.loadbalancer.ejection.failures': 0 },
    });
    expect(await ask('write')).toBe('a');
    expect(await values(work.count({}))).toEqual(['1', '2', '3']);
    expect(await values(work.upload(from(Array(50).fill({ value: 'x'.repeat(100_000) }))))).toEqual([
      '5000000',
    ]);
    expect(await values(work.chat(from([{ value: 'x' }, { value: 'y' }])))).toEqual(['x', 'y']);
    const raw = grpc.getClientByServiceName<any>('Work');
    expect(await new Promise((resolve) => raw.waitForReady(Date.now() + 1000, resolve))).toBeUndefined();
  });

  it('lets a stream finish on an instance that has left the list', async () => {
    const { work, app } = await client([at((await instance('a')).port)]);
    const sent = new Subject();
    const got = [];
    const ended = lastValueFrom(work.chat(sent).pipe(map(({ value }) => got.push(value))));
    sent.next({ value: 'before' });
    await eventually(() => expect(got).toEqual(['before']));
    app.get(InMemoryDiscoveryClient).setInstances('orders', []);
    sent.next({ value: 'after' });
    sent.complete();
    expect([await ended, got]).toEqual([2, ['before', 'after']]);
  });

  it.each([
    ['read', {}, 'good'],
    ['write', {}, 'failed'],
    ['write', { idempotent: (method) => method === 'Write' }, 'good'],
  ])('after a crash within %s, with %j, gives %s', async (method, options, expected) => {
    const bad = await instance('bad', { unary: (server) => server.forceShutdown() });
    const { ask } = await client([at(bad.port, { zone: 'near' }), at((await instance('good')).port)], {
      options,
    });
    expect(await ask(method).catch(() => 'failed')).toBe(expected);
  });

  it("gives a hung call with no side effects a backup, and passes a handler's error and a deadline on", async () => {
    const hung = await instance('hung', { unary: () => {} });
    const good = await instance('good');
    const { ask, work } = await client([at(hung.port, { zone: 'near' }), at(good.port)], {
      settings: HEDGING,
    });
    await expect(
      firstValueFrom(work.read({}, new Metadata(), { deadline: Date.now() + 100 })),
    ).rejects.toMatchObject({ code: status.DEADLINE_EXCEEDED });
    expect(await ask()).toBe('good');
    const failing = await instance('a', {
      unary: (_, done) => done({ code: status.NOT_FOUND, details: 'gone' }),
    });
    await expect((await client([at(failing.port)])).ask()).rejects.toMatchObject({
      code: status.NOT_FOUND,
      details: 'gone',
    });
  });

  it('speaks TLS, and keeps to a metadata filter', async () => {
    const { key, cert } = identityOf('rsa');
    const tls = ServerCredentials.createSsl(null, [
      { private_key: Buffer.from(key), cert_chain: Buffer.from(cert) },
    ]);
    const a = await instance('a', { tls });
    const b = await instance('b', { tls });
    const options = {
      credentials: credentials.createSsl(Buffer.from(pemOf('root', 'intermediate')), null, null, {
        checkServerIdentity: () => undefined,
      }),
      channelOptions: { 'grpc.ssl_target_name_override': 'localhost' },
    };
    const { ask } = await client([at(a.port), at(b.port, { v: '2' })], {
      options,
      settings: { 'muster.loadbalancer.metadata.v': '2' },
    });
    expect([await ask(), await ask()]).toEqual(['b', 'b']);
  });

  it.each([
    [[], 'No instance of "orders" is available'],
    [['http://127.0.0.1:0'], 'gRPC_port'],
    [[DEAD], 'the call to "orders" tried'],
  ])('with the instances %j is UNAVAILABLE at once', async (orders, details) => {
    await expect((await client(orders)).ask()).rejects.toMatchObject({
      code: status.UNAVAILABLE,
      details: expect.stringContaining(details),
    });
  });

  it("sends a hook's metadata, and keeps a key on one instance", async () => {
    const all = [await instance('a'), await instance('b')];
    const hook = {
      provide: AttemptHook,
      useValue: { beforeAttempt: ({ headers }) => headers.set('token', 'fresh') },
    };
    const { ask } = await client(
      all.map(({ port }) => at(port)),
      { options: { affinityHeader: 'user' }, providers: [hook] },
    );
    const metadata = new Metadata();
    metadata.set('user', 'u1');
    metadata.set('id-bin', Buffer.from([255]));
    expect(
      new Set([await ask('read', metadata), await ask('read', metadata), await ask('read', metadata)]).size,
    ).toBe(1);
    expect(all.flatMap(({ seen }) => seen)[0]).toMatchObject({
      token: ['fresh'],
      user: ['u1'],
      'id-bin': [Buffer.from([255])],
    });
  });
});

describe('the rules of a gRPC call', () => {
  const figuresOf = (app) => app.get(DiscoveryMetrics).snapshot().services[0];
  const failingWith = (code: number) => ({ unary: (_, done) => done({ code, details: 'no' }) });
  const waiting = () => new Metadata({ waitForReady: true });
  const upload = () => from(Array(2000).fill({ value: 'x'.repeat(1000) }));

  it('runs a method that is not idempotent once, though its handler answers UNAVAILABLE', async () => {
    const all = await Promise.all([1, 2, 3, 4, 5].map(() => instance('a', failingWith(status.UNAVAILABLE))));
    const { ask } = await client(all.map(({ port }) => at(port)));
    await expect(ask('write')).rejects.toMatchObject({ code: status.UNAVAILABLE, details: 'no' });
    expect(all.flatMap(({ seen }) => seen)).toHaveLength(1);
  });

  it.each([
    [status.UNKNOWN, 'good'],
    [status.NOT_FOUND, 'failed'],
    [status.RESOURCE_EXHAUSTED, 'failed'],
  ])('after three answers with code %d, the next call has %s', async (code, expected) => {
    const bad = await instance('bad', failingWith(code));
    const good = await instance('good');
    const { ask } = await client([at(bad.port, { zone: 'near' }), at(good.port)]);
    for (let n = 0; n < 3; n++) await expect(ask()).rejects.toMatchObject({ code });
    expect(await ask().catch(() => 'failed')).toBe(expected);
  });

  it("ejects nobody for quiet subscriptions, and lets no timeout cut them but a call's own", async () => {
    const all = [await instance('a'), await instance('b')];
    const settings = { 'muster.loadbalancer': { 'attempt-timeout': '500ms', timeout: '500ms' } };
    const { work, app, ask } = await client(
      all.map(({ port }) => at(port)),
      { settings },
    );
    const sent = new Subject();
    const subscriptions = [1, 2, 3, 4, 5, 6].map(() => values(work.chat(sent)));
    await expect(values(work.chat(new Subject(), new Metadata(), { timeout: 200 }))).rejects.toMatchObject({
      code: status.DEADLINE_EXCEEDED,
    });
    for (let n = 0; n < 5; n++) {
      void ask();
      await sleep(200);
    }
    sent.next({ value: 'at last' });
    sent.complete();
    expect([await Promise.all(subscriptions), figuresOf(app).ejections]).toEqual([
      Array(6).fill(['at last']),
      0,
    ]);
  });

  it.each([[[]], [[DEAD]]])(
    'with waitForReady and the instances %j, waits for one that takes it',
    async (orders) => {
      const { work, ask, app } = await client(orders);
      const calls = Promise.all([ask('write', waiting()), values(work.upload(upload(), waiting()))]);
      await sleep(300);
      app.get(InMemoryDiscoveryClient).setInstances('orders', [...orders, at((await instance('late')).port)]);
      expect(await calls).toEqual(['late', ['2000000']]);
    },
  );

  it('takes an upload of many small messages past an instance that never shakes hands', async () => {
    const accepted = [];
    const mute = createServer((socket) => {
      accepted.push(socket);
      socket.on('error', () => {}).resume();
    }).listen(0, '127.0.0.1');
    await once(mute, 'listening');
    const { work } = await client([
      at((mute.address() as AddressInfo).port, { zone: 'near' }),
      at((await instance('a')).port),
    ]);
    expect(await values(work.upload(upload()))).toEqual(['2000000']);
    mute.close();
    for (const socket of accepted) socket.destroy();
  });

  it.each([
    ['hangs', () => new Promise(() => {}), status.DEADLINE_EXCEEDED],
    [
      'throws a status',
      () => Promise.reject(Object.assign(new Error('who?'), { code: 16 })),
      status.UNAUTHENTICATED,
    ],
  ])('ends a call with a deadline whose hook %s', async (_, beforeAttempt, code) => {
    const { port, seen } = await instance('a');
    const { work, app } = await client([at(port)], {
      providers: [{ provide: AttemptHook, useValue: { beforeAttempt } }],
    });
    await expect(values(work.read({}, new Metadata(), { deadline: Date.now() + 100 }))).rejects.toMatchObject(
      { code },
    );
    expect([seen, figuresOf(app).failedAttempts]).toEqual([[], 0]);
  });

  it('calls an instance with no gRPC_port at its own port, with options from a factory', async () => {
    const providers = [
      { provide: 'NAME', useValue: 'orders' },
      balancedGrpcClient('ORDERS', { inject: ['NAME'], useFactory: (service) => ({ service, ...PROTO }) }),
    ];
    const app = await appWith({ orders: [`http://127.0.0.1:${(await instance('a')).port}`] }, { providers });
    expect(await values(app.get<ClientGrpc>('ORDERS').getService<any>('Work').read({}))).toEqual(['a']);
  });

  it('leaves out an instance with no gRPC_port while another has one', async () => {
    const web = await instance('web');
    const hybrid = await instance('hybrid');
    const own = { uri: `http://127.0.0.1:${web.port}`, zone: 'near' };
    const { ask, app } = await client([own, at(hybrid.port)]);
    expect(await ask()).toBe('hybrid');
    app.get(InMemoryDiscoveryClient).setInstances('orders', [own]);
    expect(await ask()).toBe('web');
  });

  it('says what a call with waitForReady has met when its deadline passes', async () => {
    const { work } = await client([DEAD]);
    await expect(values(work.read({}, waiting(), { deadline: Date.now() + 600 }))).rejects.toMatchObject({
      code: status.DEADLINE_EXCEEDED,
      details: expect.stringContaining('ECONNREFUSED'),
    });
  });

  it("tells of an earlier attempt's status by gRPC's name", async () => {
    const { port } = await instance('a', failingWith(status.UNAVAILABLE));
    const settings = {
      ...IN_ORDER,
      'spring.cloud.loadbalancer.retry.max-retries-on-next-service-instance': 1,
    };
    const { ask } = await client([at(port, { zone: 'near' }), at(new URL(REFUSING).port)], { settings });
    await expect(ask()).rejects.toThrow('(status UNAVAILABLE)');
  });

  it('goes on serving one stub when another is closed', async () => {
    const { grpc, ask } = await client([at((await instance('a')).port)]);
    // Nest forgets the first stub when it creates a second, so closing the app would leave the first one open.
    const first = grpc.getClientByServiceName<any>('Work');
    (grpc as any).createClientByServiceName('Work').close();
    expect(await ask()).toBe('a');
    first.close();
  });
});
