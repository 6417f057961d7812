import { Controller, Get, type INestApplication, type MiddlewareConsumer, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { DiscoveryClientModule } from '#discovery-client';
import { configMountOf } from '#registry-server/config-server/config-server-settings';
import { isRegistryRoute, RegistryServerModule } from '#registry-server/index';
import { ServedFolder } from '../../support/config-server.js';
import { eventually } from '../../support/eventually.js';
import { freePort } from '../../support/processes.js';

const folder = new ServedFolder({ 'orders.yml': 'who: orders' });
const SERVING = {
  muster: { security: { anonymousRoles: ['config'] } },
  spring: { cloud: { config: { server: { native: { searchLocations: [folder.path] } } } } },
};

@Controller('config')
class HostController {
  @Get('own/page')
  own() {
    return 'of the host';
  }
}

let app: INestApplication | undefined;

afterEach(async () => {
  await app?.close();
  app = undefined;
});
afterAll(() => folder.remove());

describe.each(['Express', 'Fastify'])('a Config Server in a host on %s', (platform) => {
  async function start(
    options: object,
    prepare: (app: INestApplication) => void = () => {},
    lockedRoute?: string,
  ) {
    @Module({ imports: [RegistryServerModule.forRoot(options)], controllers: [HostController] })
    class Host {
      configure(consumer: MiddlewareConsumer) {
        const lock = (request, response, next) =>
          request.headers.key ? next() : response.writeHead(418).end();
        if (lockedRoute) consumer.apply(lock).forRoutes(lockedRoute);
      }
    }
    const settings = { logger: false as const, abortOnError: false, forceCloseConnections: true };
    app = await (platform === 'Express'
      ? NestFactory.create(Host, settings)
      : NestFactory.create(Host, new FastifyAdapter({ forceCloseConnections: true }), settings));
    prepare(app);
    await app.listen(0, '127.0.0.1');
    const url = await app.getUrl();
    return async (path: string, headers = {}) => {
      const answer = await fetch(url + path, { headers });
      return `${answer.status} ${await answer.text()}`;
    };
  }

  it("ignores the global prefix, and passes the host's guards and its middleware at either path", async () => {
    const get = await start(SERVING, (host) => {
      host.setGlobalPrefix('api');
      host.useGlobalGuards({
        canActivate: (execution) =>
          !(isRegistryRoute(execution) && execution.switchToHttp().getRequest().headers.stop === 'guard'),
      });
      for (const path of ['/config/orders', '/eureka']) {
        host.use(path, (request, response, next) =>
          request.headers.stop === path ? response.writeHead(418).end() : next(),
        );
      }
    });
    expect(await get('/config/orders/default')).toMatch(/^200 .*"who":"orders"/);
    expect(await get('/api/config/own/page')).toBe('200 of the host');
    expect(await get('/config/orders/default', { stop: 'guard' })).toMatch(/^403/);
    for (const path of ['/config/orders/default', '//config/%6Frders/default/'])
      for (const stop of ['/config/orders', '/eureka']) expect(await get(path, { stop })).toBe('418 ');
  });

  it("passes the middleware of forRoutes('config/*path') despite a global prefix, as the host's routes do", async () => {
    const get = await start(SERVING, (host) => host.setGlobalPrefix('api'), 'config/*path');
    for (const path of ['/config/orders/default', '//config/%6Frders-a.yml/', '/api/config/own/page']) {
      expect(await get(path)).toBe('418 ');
      expect(await get(path, { key: 'yes' })).toMatch(/^200/);
    }
    expect(await get('/config/unknown')).toMatch(/^404/);
  });

  it("yields to the host's own route", async () => {
    expect(await (await start(SERVING))('/config/own/page')).toBe('200 of the host');
  });

  it('leaves the prefix to the host when no source is set', async () => {
    const get = await start({});
    expect(await get('/config/orders/default')).toMatch(/^404 .*Cannot GET/);
    expect(await get('/eureka/muster/config')).toBe('404 ');
  });
});

it('has a discovery client in the same app publish the path', async () => {
  const port = await freePort();
  const registryUrl = `http://127.0.0.1:${port}/eureka/`;
  const client = DiscoveryClientModule.forRoot({
    name: 'both',
    registryUrl,
    muster: { client: { drainPeriod: 0 } },
    eureka: { instance: { hostname: '127.0.0.1' } },
  });
  @Module({ imports: [RegistryServerModule.forRoot(SERVING), client] })
  class Both {}
  app = await NestFactory.create(Both, { logger: false, abortOnError: false, forceCloseConnections: true });
  await app.listen(port, '127.0.0.1');
  await eventually(async () =>
    expect(await (await fetch(`${registryUrl}apps/BOTH`)).text()).toContain(
      '<configPath>/config</configPath>',
    ),
  );
});

describe('the prefix', () => {
  const mountOf = (prefix: string, standalone: boolean) =>
    configMountOf(
      loadConfiguration({ args: [`--spring.cloud.config.server.prefix=${prefix}`], env: {} }),
      standalone,
    );

  it.each(['', '/'])('"%s" is the root of the standalone server, and is refused in a host', (prefix) => {
    expect(mountOf(prefix, true)).toMatchObject({ root: [] });
    expect(mountOf(prefix, false)).toContain('cannot be the root');
  });

  it.each([
    ['/eureka/config', 'outside /eureka'],
    ['/actuator', 'outside the path of health'],
    ['/:any', 'not a plain path'],
  ])('%s is refused', (prefix, remedy) => {
    expect(mountOf(prefix, true)).toContain(remedy);
  });
});
