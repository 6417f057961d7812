import { AsyncResource } from 'node:async_hooks';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterEach, describe, expect, it } from '@jest/globals';
import { All, Body, Controller, Injectable, Req, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { context, propagation, trace } from '@opentelemetry/api';
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { AttemptHook, DiscoveryMetrics, LoadBalancer, ServiceCaller } from '#discovery-client/index';
import { DiscoveryTestingModule } from '#discovery-client/testing/index';
import { eventually } from '../../support/eventually.js';
import { HTTP_CLIENTS } from './http-clients.js';
import { appWith, closeProviders, hangUp, provider, REFUSING, status } from './providers.js';

const FOLLOWING = { 'muster.client.follow-lanes': true };
const ADDRESSES = { orders: ['http://127.0.0.1:1'], 'orders--lane-alice': ['http://127.0.0.1:2'] };
const named = (name: string) => provider((_request, response) => response.end(name));

afterEach(closeProviders);

async function staging(laptopUri: string, more = {}) {
  const ordinary = await named('staging');
  return {
    ordinary,
    app: await appWith({ orders: [ordinary.uri], 'orders--lane-alice': [laptopUri] }, more),
  };
}

/** Returns the port to which a call that is made now would go, without sending anything. */
const portOfCall = (app, options = {}) =>
  app.get(ServiceCaller).call('orders', { ...options, send: async ({ port }) => port });

describe.each(HTTP_CLIENTS)('a call in a lane through %s', (_name, ask) => {
  it("goes to the lane's instance if there is one, and names its lane once beside all other baggage", async () => {
    const laptop = await named('laptop');
    const hook = { beforeAttempt: ({ headers }) => headers.append('baggage', 'hook=1,muster.lane=carol') };
    const { app, ordinary } = await staging(laptop.uri, {
      providers: [{ provide: AttemptHook, useValue: hook }],
    });
    const headers = { Baggage: 'user=7;p, muster.lane=bob' };
    expect((await ask(app, { lane: 'Alice', headers })).body).toBe('laptop');
    expect((await ask(app, { lane: 'bob' })).body).toBe('staging');
    expect([laptop.seen[0].headers.baggage, ordinary.seen[0].headers.baggage]).toEqual([
      'muster.lane=alice,user=7;p,hook=1',
      'muster.lane=bob,hook=1',
    ]);
    await expect(ask(app, { lane: 'a b' })).rejects.toThrow('The call option "lane" must be a name');
  });

  it('takes the lane from its own header only if the app follows lanes', async () => {
    const { uri } = await named('laptop');
    const headers = { baggage: 'muster.lane=alice' };
    expect((await ask((await staging(uri)).app, { headers })).body).toBe('staging');
    expect((await ask((await staging(uri, { settings: FOLLOWING })).app, { headers })).body).toBe('laptop');
  });

  it('is in no lane and names none if its option is empty', async () => {
    const { uri } = await named('laptop');
    for (const settings of [{}, FOLLOWING, { 'muster.client.lane': 'alice' }]) {
      const { app, ordinary } = await staging(uri, { settings });
      for (const baggage of ['muster.lane=alice,user=7', 'muster.lane=alice'])
        await ask(app, { lane: '', headers: { baggage } });
      expect(ordinary.seen.map(({ headers }) => headers.baggage)).toEqual(['user=7', undefined]);
    }
  });

  it("keeps the header within W3C's limits by leaving out whole entries", async () => {
    const { app, ordinary } = await staging(REFUSING);
    const many = Array.from({ length: 180 }, (_, n) => `k${n}=1`);
    for (const baggage of [many.join(), `long=${'x'.repeat(8180)},short=1`])
      await ask(app, { lane: 'bob', headers: { baggage } });
    expect(ordinary.seen.map(({ headers }) => headers.baggage)).toEqual([
      ['muster.lane=bob', ...many.slice(0, 179)].join(),
      'muster.lane=bob,short=1',
    ]);
  });

  it('leaves no idle connection if the app itself is in a lane, since it may stop at a breakpoint', async () => {
    const connectionsWith = async (settings) => {
      const sockets = new Set();
      const { uri } = await provider(({ socket }, response) => response.end(`${sockets.add(socket).size}`));
      const app = await appWith({ orders: [uri] }, { settings });
      for (const lane of ['alice', 'alice', '', '']) await ask(app, { method: 'POST', lane });
      return sockets.size;
    };
    expect(await connectionsWith({ 'muster.client.lane': 'alice' })).toBe(4);
    expect(await connectionsWith(FOLLOWING)).toBeLessThan(4);
  });

  it('falls back from a closed port, even a POST without retries', async () => {
    const { app } = await staging(REFUSING);
    expect((await ask(app, { lane: 'alice', method: 'POST', retries: 0 })).body).toBe('staging');
  });

  it('stays with an instance that fails or hangs up, and harms no call of anybody else', async () => {
    let handle = status(503);
    const laptop = await provider((...exchange) => handle(...exchange));
    const settings = { 'muster.loadbalancer.circuit-breaker.enabled': true };
    const { app, ordinary } = await staging(laptop.uri, { settings });
    for (let n = 0; n < 25; n++) expect((await ask(app, { lane: 'alice' })).status).toBe(503);
    handle = hangUp;
    await expect(ask(app, { lane: 'alice' })).rejects.toThrow(/fetch failed|socket hang up/);
    expect(ordinary.seen).toEqual([]);
    expect((await ask(app)).body).toBe('staging');
    expect(JSON.stringify(app.get(DiscoveryMetrics).snapshot())).not.toMatch(/--lane-/i);
  });

  it("merges OpenTelemetry's baggage, and leaves its instrumentation none to add", async () => {
    const laptop = await named('laptop');
    const { app } = await staging(laptop.uri);
    new NodeTracerProvider().register();
    try {
      const baggage = propagation.createBaggage({
        tenant: { value: 'a b' },
        'muster.lane': { value: 'bob' },
      });
      const active = propagation.setBaggage(context.active(), baggage);
      await context.with(active, () => ask(app, { lane: 'alice', headers: { baggage: 'user=7' } }));
      expect(laptop.seen[0].headers.baggage).toBe('muster.lane=alice,user=7,tenant=a%20b');
      const send = async () => propagation.getActiveBaggage();
      const left = (lane?) =>
        context.with(active, () => app.get(ServiceCaller).call('orders', { lane, send }));
      expect([await left('alice'), await left()]).toEqual([undefined, baggage]);

      // OpenTelemetry keeps the baggage of a request that has ended, but this call is in no lane.
      const following = await staging(laptop.uri, { settings: FOLLOWING });
      await context.with(active, () => ask(following.app));
      expect(following.ordinary.seen[0].headers.baggage).toBe('tenant=a%20b');
      const caller = following.app.get(ServiceCaller);
      expect(await context.with(active, () => caller.call('orders', { send }))).toBeUndefined();
    } finally {
      for (const api of [trace, context, propagation]) api.disable();
    }
  });
});

describe('an app', () => {
  it('in a lane makes its calls there, unless a call names another', async () => {
    const app = await appWith(ADDRESSES, { settings: { 'muster.client.lane': 'ALICE' } });
    expect([await portOfCall(app), await portOfCall(app, { lane: 'bob' })]).toEqual([2, 1]);
    expect(await portOfCall(app, { portOf: ({ port }) => (port === 2 ? 0 : port) })).toBe(1);
  });

  it('reaches a service that exists only in the lane, and names the plain service if there is none', async () => {
    const app = await appWith({ 'orders--lane-alice': ADDRESSES['orders--lane-alice'] });
    expect(await portOfCall(app, { lane: 'alice' })).toBe(2);
    await expect(portOfCall(app, { lane: 'bob' })).rejects.toThrow('No instance of "orders" is available.');
  });

  it("that chooses by itself gets the lane's instance until its port closes", async () => {
    const laptop = await named('laptop');
    const { app, ordinary } = await staging(laptop.uri);
    const choose = (lane?) => app.get(LoadBalancer).choose('orders', { lane }).uri;
    expect([choose('alice'), choose()]).toEqual([laptop.uri, ordinary.uri]);
    const killed = (await staging(REFUSING)).app.get(LoadBalancer);
    await eventually(() => expect(killed.choose('orders', { lane: 'alice' }).uri).not.toBe(REFUSING));
  });

  it('does not start with a bad lane', async () => {
    await expect(appWith({}, { settings: { 'muster.client.lane': 'a.b' } })).rejects.toThrow(
      /muster\.client\.lane.*it must be a name/,
    );
  });
});

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('a request to %s', (_name, Adapter) => {
  /** Sends requests over one connection. Each answer lists the ports that calls at several stages would go to. */
  async function serving(settings: object, use: (send, later: (() => Promise<number>)[]) => Promise<void>) {
    const later = [];
    @Injectable()
    class Guard {
      async canActivate(execution) {
        const request = execution.switchToHttp().getRequest();
        (request.raw ?? request).ports.push(await portOfCall(app));
        return true;
      }
    }
    @Controller()
    class Pages {
      @All()
      @UseGuards(Guard)
      async page(@Req() request, @Body() _body) {
        // This stands for a timer or a pooled connection, which keeps the context in which it was created.
        later.push(AsyncResource.bind(() => portOfCall(app)));
        return [...(request.raw ?? request).ports, await portOfCall(app)];
      }
    }
    const imports = [DiscoveryTestingModule.forRoot(ADDRESSES, settings)];
    const app = await NestFactory.create(
      { module: class App {}, imports, controllers: [Pages] },
      new Adapter(),
      {
        logger: false,
      },
    );
    app.use((incoming, _response, next) => {
      incoming.ports = [];
      const record = async () => {
        incoming.ports.push(await portOfCall(app));
        next();
      };
      // A PUT is read here from the stream's own events, as an upload parser would.
      if (incoming.method === 'PUT') incoming.on('end', record).resume();
      else void record();
    });
    await app.listen(0, '127.0.0.1');
    const url = await app.getUrl();
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    const send = async (baggage?: string, method = 'POST') => {
      const headers = {
        ...(method === 'POST' && { 'content-type': 'application/json' }),
        ...(baggage && { baggage }),
      };
      const sent = request(url, { agent, method, headers });
      sent.end(method === 'POST' ? JSON.stringify({ text: 'a'.repeat(90_000) }) : undefined);
      return JSON.parse(await text((await once(sent, 'response'))[0])).join('');
    };
    try {
      await use(send, later);
    } finally {
      agent.destroy();
      await app.close();
    }
  }

  it('gives its lane to the calls of middleware, guards and the handler, and to nothing afterwards', () =>
    serving(FOLLOWING, async (send, later) => {
      expect(await send('a=1, muster.lane = Alice;p')).toBe('222');
      expect(await send()).toBe('111');
      expect(await send('muster.lane=%61lice')).toBe('222');
      expect(await send('muster.lane=alice', 'PUT')).toBe('222');
      for (const bad of [
        'muster.lane=alice/',
        'muster.lane=%',
        'muster.lane=',
        'muster.lane',
        'x.muster.lane=alice',
      ])
        expect(await send(bad)).toBe('111');
      expect(await later[0]()).toBe(1);
    }));

  it('chooses nothing unless the app follows lanes', () =>
    serving({}, async (send) => expect(await send('muster.lane=alice')).toBe('111')));
});
