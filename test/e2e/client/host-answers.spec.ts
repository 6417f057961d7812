import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { All, Catch, Controller, Get, VersioningType } from '@nestjs/common';
import { HttpAdapterHost, NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  DiscoveryClientModule,
  DiscoveryHttp,
  DrainPolicy,
  ServiceRegistration,
} from '#discovery-client/index';
import { eventually } from '../../support/eventually.js';
import { closeRegistries, startRegistry, type RegistryApp } from '../../support/registry-app.js';

let registry: RegistryApp;
const apps = [];
beforeAll(async () => {
  registry = await startRegistry();
});
afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())));
afterAll(closeRegistries);

function route(path: string, handle: () => unknown = () => ({ from: 'host' }), Method = Get) {
  @Controller()
  class Route {
    @Method(path)
    answer() {
      return handle();
    }
  }
  return Route;
}

async function get(url: string, method = 'GET') {
  const response = await fetch(url, { method, headers: { connection: 'close' } });
  return [response.status, await response.text()];
}
const UP = [200, '{"status":"UP"}'];
const FROM_HOST = [200, '{"from":"host"}'];

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('on %s', (_, Adapter) => {
  async function start({
    keys = {},
    prepare = (_app) => {},
    hasMuster = true,
    replaced = [],
    ...metadata
  } = {}) {
    const client = DiscoveryClientModule.forRoot({
      'spring.application.name': 'pages',
      'eureka.client.service-url.defaultZone': registry.url,
      'muster.client.drain-period': 0,
      ...keys,
      providers: replaced,
    } as never);
    const host = { module: class {}, imports: hasMuster ? [client] : [], ...metadata };
    const app = await NestFactory.create(host, new Adapter(), { logger: false, abortOnError: false });
    apps.push(app);
    prepare(app);
    await app.listen(0, '127.0.0.1');
    const url = await app.getUrl();
    const listed = () =>
      eventually(async () => {
        const { instanceId } = app.get(ServiceRegistration).instance;
        return (await registry.json(`apps/PAGES/${instanceId}`)).instance;
      });
    return { app, url, listed };
  }
  const prefixed = (app) => app.setGlobalPrefix('api');

  describe('the registered health check and status page', () => {
    it.each([
      ['by default', {}],
      ['under a global prefix', { prepare: prefixed }],
      ['under a context path', { prepare: prefixed, keys: { 'server.servlet.context-path': '/api' } }],
      ['at a path of any shape', { keys: { 'eureka.instance.health-check-url-path': 'état/:a(*)?full=1' } }],
      ['with a management port', { keys: { 'management.server': { port: 1001, 'base-path': '/ops' } } }],
      ['behind a guard', { prepare: (app) => app.useGlobalGuards({ canActivate: () => false }) }],
    ])('answer %s', async (_, setup) => {
      const { healthCheckUrl, statusPageUrl } = await (await start(setup)).listed();
      expect(await get(healthCheckUrl)).toEqual(UP);
      expect(await get(healthCheckUrl, 'HEAD')).toEqual([200, '']);
      expect(await get(statusPageUrl)).toEqual([200, '{}']);
    });

    it.each([
      ['/actuator/health', () => {}],
      ['/api/actuator/health', prefixed],
      ['/actuator/health', (app) => app.setGlobalPrefix('/api/', { exclude: ['actuator/health'] })],
      [
        '/api/v2/actuator/health',
        (app) => prefixed(app).enableVersioning({ type: VersioningType.URI, defaultVersion: '2' }),
      ],
    ])("are the host's own route, at %s", async (path, prepare) => {
      const { url, listed } = await start({ prepare, controllers: [route('actuator/health')] });
      const { healthCheckUrl, statusPageUrl } = await listed();
      expect(healthCheckUrl).toBe(url + path);
      expect(await get(healthCheckUrl)).toEqual(FROM_HOST);
      expect(await get(statusPageUrl)).toEqual([200, '{}']);
    });

    it.each(['/health', '/health/?deep=1', '/api/health'])('find the route that %s means', async (path) => {
      const { listed } = await start({
        prepare: prefixed,
        controllers: [route('health', undefined, All)],
        keys: { 'eureka.instance.health-check-url-path': path },
      });
      expect(await get((await listed()).healthCheckUrl)).toEqual(FROM_HOST);
    });

    it('yield to a route with parameters, and to one that a hook adds', async () => {
      const hook = {
        provide: 'hook',
        inject: [HttpAdapterHost],
        useFactory: ({ httpAdapter }) => ({
          onModuleInit: () => {
            httpAdapter.get('/actuator/info', (_, res) => res.send({ from: 'host' }));
          },
        }),
      };
      const { listed } = await start({ controllers: [route(':any/health')], providers: [hook] });
      const { healthCheckUrl, statusPageUrl } = await listed();
      expect([await get(healthCheckUrl), await get(statusPageUrl)]).toEqual([FROM_HOST, FROM_HOST]);
    });

    it('follow the status, but are healthy while the instance waits to be let in', async () => {
      const { app, listed } = await start({
        keys: { 'eureka.instance.initial-status': 'OUT_OF_SERVICE' },
      });
      const { healthCheckUrl } = await listed();
      expect(await get(healthCheckUrl)).toEqual(UP);
      for (const status of ['DOWN', 'OUT_OF_SERVICE'] as const) {
        app.get(ServiceRegistration).setStatus(status);
        expect(await get(healthCheckUrl)).toEqual([503, JSON.stringify({ status })]);
      }
    });

    it('report OUT_OF_SERVICE through the drain', async () => {
      let during;
      const policy = {
        async waitForCallers() {
          during = await get(healthCheckUrl);
        },
      };
      const { app, listed } = await start({
        keys: { 'muster.client.drain-period': '1s' },
        replaced: [{ provide: DrainPolicy, useValue: policy }],
      });
      const { healthCheckUrl } = await listed();
      // The app drains only if it knows that it was registered. The client sends a change of metadata only after its
      // first registration has succeeded, so the test waits for one to arrive.
      app.get(ServiceRegistration).setMetadata({ seen: 'yes' });
      await eventually(async () => expect((await listed()).metadata.seen).toBe('yes'));
      await apps.pop().close();
      expect(during).toEqual([503, '{"status":"OUT_OF_SERVICE"}']);
    });

    it('leave all else as it is without Muster, and themselves too when they are off or elsewhere', async () => {
      const plain = await start({ hasMuster: false, prepare: prefixed });
      const expectPlain = async (keys, requests) => {
        const { url } = await start({ keys, prepare: prefixed });
        for (const [path, method] of requests)
          expect(await get(url + path, method)).toEqual(await get(plain.url + path, method));
      };
      await expectPlain({}, [
        ['/actuator/health', 'POST'],
        ['/actuator/health/x'],
        ['/actuator'],
        ['/api/x'],
      ]);
      for (const keys of [
        { 'muster.client.actuator.enabled': false },
        { 'eureka.client.register-with-eureka': false },
      ])
        await expectPlain(keys, [['/actuator/health'], ['/actuator/info']]);
      await expectPlain({ 'eureka.instance.status-page-url': 'https://status.example.invalid/' }, [['/']]);
    });
  });

  it('a call to a missing service is a 503 that says nothing of the fleet, also through a filter', async () => {
    @Catch()
    class Copying {
      catch(error, host) {
        host.switchToHttp().getResponse().status(error.getStatus()).send({ message: error.message });
      }
    }
    for (const [filters, message] of [
      [[], 'Service Unavailable'],
      [[new Copying()], 'No instance of "missing" is available.'],
    ] as const) {
      const { app, url } = await start({
        controllers: [route('call', () => app.get(DiscoveryHttp).fetch('http://missing/'))],
        prepare: (app) => app.useGlobalFilters(...filters),
      });
      const [status, body] = await get(`${url}/call`);
      expect([status, JSON.parse(body).message]).toEqual([503, message]);
      expect(body).not.toMatch(/pages|known|registry/i);
    }
  });
});
