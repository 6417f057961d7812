import type { AddressInfo, Server, Socket } from 'node:net';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  EventPattern,
  MessagePattern,
  RpcException,
  Transport,
  type ClientProxy,
} from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { NEVER, Subject, firstValueFrom, lastValueFrom, of, toArray } from 'rxjs';
import { balancedTcpClient } from '#discovery-client/balancing/adapters/microservices';
import { AttemptHook, DiscoveryMetrics } from '#discovery-client/index';
import { DiscoveryTestingModule, InMemoryDiscoveryClient } from '#discovery-client/testing/index';
import { selfSigned } from '../../support/certificates.js';
import { eventually } from '../../support/eventually.js';
import { appWith, firstThen, IN_ORDER, REFUSING } from './providers.js';

const open: { close(): unknown }[] = [];
afterEach(async () => {
  for (const app of open.splice(0).reverse()) await app.close();
});

async function microservice(name: string, crashes = false, tlsOptions = undefined) {
  const seen: string[] = [];
  const sockets = new Set<Socket>();
  const later = new Subject<string>();

  @Controller()
  class Handlers {
    @MessagePattern('name') name() {
      seen.push('name');
      if (!crashes) return name;
      for (const socket of sockets) socket.destroy();
      return NEVER;
    }
    @MessagePattern({ cmd: 'count' }) count() {
      return of(1, 2, 3);
    }
    @MessagePattern('later') later() {
      seen.push('later');
      return later;
    }
    @MessagePattern('refuse') refuse() {
      throw new RpcException('out of stock');
    }
    @EventPattern('note') note(text: string) {
      seen.push(text);
    }
  }
  @Module({ controllers: [Handlers] })
  class App {}

  const options = { host: '127.0.0.1', port: 0, tlsOptions };
  const app = await NestFactory.createMicroservice(App, { transport: Transport.TCP, options, logger: false });
  open.push(app);
  await app.listen();
  const server = app.unwrap<Server>();
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
  const { port } = server.address() as AddressInfo;
  return { seen, sockets, later, port, uri: `http://127.0.0.1:${port}` };
}

async function consumer(orders, options = {}) {
  const app = await Test.createTestingModule({
    imports: [DiscoveryTestingModule.forRoot({ orders })],
    providers: [balancedTcpClient('ORDERS', { service: 'orders', ...options })],
  }).compile();
  open.push(app);
  const client = app.get<ClientProxy>('ORDERS');
  const ask = (pattern = 'name') => firstValueFrom(client.send(pattern, {}));
  return { app, client, ask, discovery: app.get(InMemoryDiscoveryClient) };
}

describe('the balanced TCP client', () => {
  it('reaches a service by name, on its own port or the one in its metadata, and passes a dead one by', async () => {
    const a = await microservice('a');
    const b = await microservice('b');
    const hybrid = { uri: REFUSING, instanceId: 'hybrid', metadata: { 'tcp-port': `${b.port}` } };
    const { ask, client, app } = await consumer([a.uri, hybrid, REFUSING]);
    const names = new Set();
    await eventually(async () => expect(names.add(await ask().catch(String))).toEqual(new Set(['a', 'b'])));
    await Promise.all([ask(), ask(), ask()]);
    expect(await lastValueFrom(client.send({ cmd: 'count' }, {}).pipe(toArray()))).toEqual([1, 2, 3]);
    await lastValueFrom(client.emit('note', 'hello'));
    await eventually(() => expect([...a.seen, ...b.seen].filter((each) => each === 'hello')).toHaveLength(1));
    expect([a.sockets.size, b.sockets.size]).toEqual([1, 1]);
    await app.close();
    await eventually(() => expect([a.sockets.size, b.sockets.size]).toEqual([0, 0]));
  });

  it("sends a hook's message, and keeps a key on one instance", async () => {
    const all = [await microservice('a'), await microservice('b')];
    const hook = {
      provide: AttemptHook,
      useValue: {
        beforeAttempt: (attempt) => {
          attempt.data += '!';
        },
      },
    };
    const client = balancedTcpClient('ORDERS', { service: 'orders', affinityKey: (_, data) => String(data) });
    const app = await appWith({ orders: all.map(({ uri }) => uri) }, { providers: [client, hook] });
    for (let n = 0; n < 2; n++) await lastValueFrom(app.get<ClientProxy>('ORDERS').emit('note', 'hi'));
    await eventually(() => expect(all.map(({ seen }) => seen.join()).sort()).toEqual(['', 'hi!,hi!']));
  });

  it.each([
    ['tcp.port', {}],
    ['tcpport', {}],
    ['rpc', { portKey: 'rpc' }],
  ])('finds the port under the metadata key %s', async (key, options) => {
    const { port } = await microservice('a');
    const { ask } = await consumer([{ uri: REFUSING, metadata: { [key]: `${port}` } }], options);
    expect(await ask()).toBe('a');
  });

  it('follows changes, and lets a call to an instance that has left finish', async () => {
    const a = await microservice('a');
    const b = await microservice('b');
    const { ask, discovery } = await consumer([a.uri]);
    const pending = ask('later');
    await eventually(() => expect(a.later.observed).toBe(true));
    discovery.setInstances('orders', [b.uri]);
    expect(await ask()).toBe('b');
    a.later.next('done');
    expect(await pending).toBe('done');
    await eventually(() => expect(a.sockets.size).toBe(0));
    discovery.setInstances('orders', []);
    await expect(ask()).rejects.toThrow('No instance of "orders"');
  });

  it('repeats a message after a broken connection only if it is declared idempotent', async () => {
    const crashing = await microservice('crashing', true);
    const sound = await microservice('sound');
    const twice = ({ ask }) =>
      Promise.all([ask(), ask()].map((answer) => answer.catch((error) => error.message)));
    const instances = [crashing.uri, sound.uri];
    expect((await twice(await consumer(instances))).sort()).toEqual([
      expect.stringMatching(/^Connection closed/),
      'sound',
    ]);
    expect(await twice(await consumer(instances, { idempotent: () => true }))).toEqual(['sound', 'sound']);
  });

  it('takes its options from a factory, and those of a message from `callOptions`', async () => {
    const a = await microservice('a');
    const b = await microservice('b');
    const callOptions = (pattern) => (pattern === 'later' ? { timeout: 100 } : { metadata: { v: '2' } });
    const providers = [
      { provide: 'NAME', useValue: 'orders' },
      balancedTcpClient('ORDERS', {
        inject: ['NAME'],
        useFactory: async (service) => ({ service, callOptions }),
      }),
    ];
    const client = (
      await appWith({ orders: [a.uri, { uri: b.uri, metadata: { v: '2' } }] }, { providers })
    ).get('ORDERS');
    for (let n = 0; n < 3; n++) expect(await firstValueFrom(client.send('name', {}))).toBe('b');
    await expect(firstValueFrom(client.send('later', {}))).rejects.toMatchObject({ name: 'TimeoutError' });
  });

  it('takes an event elsewhere when the handshake of TLS fails', async () => {
    const trusted = selfSigned('trusted');
    const stranger = selfSigned('stranger');
    const [bad, good] = await Promise.all(
      [stranger, trusted].map(({ key, cert, remove }) => {
        remove();
        return microservice('a', false, { key, cert });
      }),
    );
    const providers = [balancedTcpClient('ORDERS', { service: 'orders', tlsOptions: { ca: trusted.cert } })];
    const app = await appWith({ orders: firstThen(bad.uri, good.uri) }, { settings: IN_ORDER, providers });
    await lastValueFrom(app.get<ClientProxy>('ORDERS').emit('note', 'hi'));
    await eventually(() => expect(good.seen).toEqual(['hi']));
  });

  it('blames no instance for a message that cannot be serialised', async () => {
    const serialize = () => {
      throw 'not an Error';
    };
    const { ask, app } = await consumer([(await microservice('a')).uri], { serializer: { serialize } });
    await expect(ask()).rejects.toBe('not an Error');
    expect(app.get(DiscoveryMetrics).snapshot().services).toMatchObject([{ failedAttempts: 0 }]);
  });

  it("passes a handler's error on without blaming the instance, and fails pending calls on close", async () => {
    const a = await microservice('a');
    const { ask, app, client } = await consumer([a.uri], { idempotent: () => true });
    await expect(ask('refuse')).rejects.toMatchObject({ message: 'out of stock' });
    const pending = ask('later');
    await eventually(() => expect(a.seen).toEqual(['later']));
    client.close();
    await expect(pending).rejects.toThrow('Connection closed');
    expect(app.get(DiscoveryMetrics).snapshot().services).toMatchObject([
      { calls: 2, failedAttempts: 0, retries: 0 },
    ]);
  });
});
