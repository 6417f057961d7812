import { once } from 'node:events';
import { createServer } from 'node:http';
import { type AddressInfo, connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import {
  BadGatewayException,
  Body,
  Controller,
  Get,
  type INestApplication,
  Module,
  Post,
  UnauthorizedException,
  VersioningType,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Router } from 'express';
import { catchError, map, throwError } from 'rxjs';
import { isRegistryRoute, RegistryServerModule } from '#registry-server/index';
import { AccessPolicy } from '#registry-server/security/access-policy';
import { eventually } from '../../support/eventually.js';
import { registration } from '../../support/instances.js';
import { RegistryHttp } from '../../support/registry-http.js';

const KEY = 'x-host-key: yes';
const auth = (request, response, next) =>
  request.headers['x-host-key'] ? next() : response.writeHead(401).end();
const REGISTRATION = JSON.stringify(registration('A', 'i'));
const BELOW = { server: { servlet: { contextPath: '/registry' } } };

@Controller()
class Hello {
  @Get('hello')
  hello() {
    return 'hello';
  }
}

let app: INestApplication;
let port: number;

/** Sends the path exactly as it is spelt. */
async function send(path: string, header = 'x: y', method = 'GET', body = '') {
  const socket = connect(port, '127.0.0.1');
  const length = body && `Content-Type: application/json\r\nContent-Length: ${body.length}\r\n`;
  socket.write(
    `${method} ${path} HTTP/1.1\r\nHost: host\r\nConnection: close\r\n${length}${header}\r\n\r\n${body}`,
  );
  const text = (await socket.toArray()).join('');
  return { status: Number(text.slice(9, 12)), text };
}

async function expectLocked(...paths: string[]) {
  for (const path of paths)
    expect([path, (await send(path)).status, (await send(path, KEY)).status]).toEqual([path, 401, 200]);
}

afterEach(() => app.close());

describe.each([
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter()],
])('in a host on %s', (platform, adapter) => {
  async function start({
    options = {},
    imports = [],
    configure = () => {},
    setUp = () => {},
    http = adapter(),
  }: any = {}) {
    @Module({ imports: [RegistryServerModule.forRoot(options), ...imports], controllers: [Hello] })
    class Host {
      configure = configure;
    }
    app = await NestFactory.create(Host, http, { logger: false, abortOnError: false });
    setUp(app);
    await app.listen(0, '127.0.0.1');
    port = app.getHttpServer().address().port;
    return new RegistryHttp(`http://127.0.0.1:${port}/eureka/`);
  }

  it.each([
    ['a global prefix', (host) => host.setGlobalPrefix('api')],
    ['a global prefix with exclusions', (host) => host.setGlobalPrefix('api', { exclude: ['hello'] })],
    [
      'a prefix and versions',
      (host) =>
        host.setGlobalPrefix('api').enableVersioning({ type: VersioningType.URI, defaultVersion: '1' }),
    ],
    ['no prefix', () => {}],
  ])('middleware for every path covers the registry, with %s', async (_, setUp) => {
    await start({ setUp, configure: (consumer) => consumer.apply(auth).forRoutes('*path') });
    await expectLocked(
      '/eureka/apps',
      '/eureka/apps/',
      '/eureka/v2/apps',
      '//eureka/apps',
      '/actuator/prometheus',
      '/',
    );
    const body = JSON.stringify(registration('A', 'i'));
    expect((await send('/eureka/apps/A', undefined, 'POST', body)).status).toBe(401);
    expect((await send('/eureka/apps/A/i', KEY)).status).toBe(404);
  });

  it.each([
    ['/actuator', {}, ['/actuator', '/actuator/prometheus', '/actuator//info/', '//actuator/health']],
    ['/actuator/info', {}, ['/actuator/info', '/actuator//info']],
    ['/eureka', {}, ['/eureka/apps', '//eureka/apps', '/eureka//v2/apps/']],
    ['/eureka', {}, ['/actuator/prometheus', '/', 'http://host/eureka/v2/apps', 'http://host/actuator/info']],
    ['/eureka/muster/info', {}, ['/actuator/info/', '/eureka/v2/%6Duster/inf%6f?a=b']],
    ['/eureka/apps', {}, ['/eureka//apps', '/eureka/v2/apps', '/eureka/%61pps', '//eureka/v2//apps/delta']],
    [
      '/registry',
      BELOW,
      ['/registry/eureka/apps', '//registry//eureka/apps', '/registry', '/registry/actuator/info'],
    ],
  ])('middleware on %s covers every spelling', async (path, options, spellings) => {
    await start({ options, setUp: (host) => host.use(path, auth) });
    await expectLocked(...spellings);
  });

  it('middleware finds the URL as it was sent in originalUrl', async () => {
    const seen: string[] = [];
    await start({
      options: BELOW,
      setUp: (host) =>
        host.use((request, _, next) => {
          seen.push(request.originalUrl);
          next();
        }),
    });
    for (const url of [
      '/registry/eureka/apps?a=b',
      '/registry/eureka//v2/apps/',
      '/registry/actuator/health',
    ]) {
      seen.length = 0;
      expect((await send(url)).status).toBe(200);
      // Fastify routes before it runs middleware, so it runs it again for the usual spelling.
      expect(platform === 'Express' ? seen : seen.slice(0, 1)).toEqual([url]);
    }
    expect((await send('/eureka/apps')).status).toBe(404);
  });

  it("its routes at the registry's outer paths win, from any module", async () => {
    @Controller()
    class Pages {
      @Get(['', 'actuator/health'])
      page() {
        return 'of the host';
      }
    }
    @Module({ controllers: [Pages] })
    class Feature {}
    await start({ imports: [Feature] });
    for (const path of ['/', '/actuator/health']) expect((await send(path)).text).toContain('of the host');
    expect((await send('/eureka/muster/dashboard')).text).toContain('<title>Muster');
  });

  it('a page that a module mounts for every path, as ServeStaticModule does, leaves the API alone', async () => {
    @Module({})
    class Spa {
      onModuleInit() {
        const http = app.getHttpAdapter();
        http.get(platform === 'Express' ? '{*any}' : '*', (_, response) =>
          http.reply(response, 'of the host'),
        );
      }
    }
    await start({ imports: [Spa] });
    expect((await send('/')).text).toContain('of the host');
    for (const path of ['/eureka/apps/', '/eureka/v2/apps', '/actuator/health'])
      expect([path, (await send(path)).text]).toEqual([path, expect.stringMatching(/<applications>|"UP"/)]);
  });

  it.each([
    [false, 401],
    [true, 200],
  ])('a global guard may exempt the registry (%s)', async (exempts, status) => {
    const canActivate = (context) => {
      if (exempts && isRegistryRoute(context)) return true;
      throw new UnauthorizedException();
    };
    await start({ setUp: (host) => host.useGlobalGuards({ canActivate }) });
    for (const path of ['/eureka/apps', '/eureka/v2/apps/', '/actuator/health', '/'])
      expect([path, (await send(path)).status]).toEqual([path, status]);
    expect((await send('/hello')).status).toBe(401);
  });

  it('pipes and interceptors change no answer, and CORS headers stay', async () => {
    const failing = catchError(() => throwError(() => new BadGatewayException()));
    const registry = await start({
      setUp: (host) =>
        host
          .useGlobalPipes({ transform: () => 'changed' })
          .useGlobalInterceptors({
            intercept: (_, next) =>
              next.handle().pipe(
                map((data) => ({ data })),
                failing,
              ),
          })
          .enableCors(),
    });
    const id = 'long-'.repeat(40);
    await registry.register('DELTA', id, { metadata: { padding: 'x'.repeat(200_000) } });
    expect((await registry.json('apps/DELTA')).application.instance).toHaveLength(1);
    const { status, text, headers } = await registry.send('PUT', `apps/DELTA/${id}`);
    expect([status, text, headers.get('access-control-allow-origin')]).toEqual([200, '', '*']);
    expect(await registry.status('PUT', `apps/DELTA/${id}/status?value=nonsense`)).toBe(400);
    const preflight = { origin: 'http://page.example', 'access-control-request-method': 'PUT' };
    expect(await registry.status('OPTIONS', 'apps', undefined, preflight)).toBe(204);
  });

  it("beside a WebSocket server, Java's offer of h2c is answered", async () => {
    const registry = await start();
    app.getHttpServer().on('upgrade', (_, socket) => socket.end('HTTP/1.1 418 Upgraded\r\n\r\n'));
    const offer = 'Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAEAAEAA';
    expect((await send('/eureka/apps/A', offer, 'POST', JSON.stringify(registration('A', 'i')))).status).toBe(
      204,
    );
    expect(await registry.listed()).toEqual({ 'A/i': 'UP' });
    expect((await send('/hello', offer)).status).toBe(418);
  });

  it.each([false, true])("the server's listeners stay as they were (fast lane: %s)", async (fastLane) => {
    const listeners = () => ['request', 'upgrade'].map((event) => app.getHttpServer().listeners(event));
    let before;
    const registry = await start({
      options: { muster: { server: { fastLane } } },
      setUp: () => {
        before = listeners();
      },
    });
    expect(listeners()).toEqual(before);
    expect(await registry.listed('v2/apps')).toEqual({});
    expect((await send('/hello')).status).toBe(200);
  });

  it.each(['POST', 'PUT'])("a sender's login is checked once for a %s", async (method) => {
    await start({ options: { spring: { security: { user: { name: 'admin', password: 'secret' } } } } });
    const check = jest.spyOn(app.get(AccessPolicy), 'check');
    const login = `Authorization: Basic ${btoa('admin:secret')}`;
    const { status } = await (method === 'POST'
      ? send('/eureka/v2/apps/A', login, 'POST', REGISTRATION)
      : send('/eureka/v2/apps/A/unknown', login, 'PUT'));
    expect([status, check.mock.calls.length]).toEqual([method === 'POST' ? 204 : 404, 1]);
  });

  it('middleware that reads every unread body gets an answer', async () => {
    const swallow = (request, _, next) =>
      request.readableEnded ? next() : request.on('data', () => {}).on('end', next);
    await start({ setUp: (host) => host.use(swallow) });
    // Fastify runs middleware before the registry's hook, so there the body is lost, and the log says why.
    const { status } = await send('/eureka/apps/A', undefined, 'POST', REGISTRATION);
    expect(status).toBe(platform === 'Express' ? 204 : 500);
  });

  it("a registration counts although its sender hangs up during the host's guard", async () => {
    const canActivate = () => sleep(50, true);
    const registry = await start({ setUp: (host) => host.useGlobalGuards({ canActivate }) });
    const head = `Host: host\r\nContent-Type: application/json\r\nContent-Length: ${REGISTRATION.length}`;
    connect(port, '127.0.0.1').end(`POST /eureka/apps/A HTTP/1.1\r\n${head}\r\n\r\n${REGISTRATION}`).resume();
    await eventually(async () => expect(await registry.listed()).toEqual({ 'A/i': 'UP' }));
  });

  it.each([
    ['GET', '/actuator/health', '{}', 200],
    ['GET', 'http://host', '', 200],
  ])('%s %s with the body "%s" gets %s', async (method, path, body, status) => {
    await start();
    expect((await send(path, undefined, method, body)).status).toBe(status);
  });

  it.each(['eureka/v2/notes', 'eureka/apps/A/i/notes', 'eureka/v2/apps/A/i/notes'])(
    'its own route at %s keeps its URL and its body',
    async (path) => {
      @Controller()
      class Notes {
        @Post(path)
        add(@Body() note) {
          return note;
        }
      }
      @Module({ controllers: [Notes] })
      class Feature {}
      await start({ imports: [Feature] });
      expect((await send(`/${path}`, undefined, 'POST', '{"a":1}')).text).toContain('{"a":1}');
    },
  );

  it('middleware that compares the whole path covers an endpoint with a slash at its end', async () => {
    const lockMetrics = (request, response, next) =>
      request.url === '/actuator/prometheus' ? auth(request, response, next) : next();
    await start({ setUp: (host) => host.use(lockMetrics) });
    await expectLocked('/actuator/prometheus/', '//actuator//prometheus');
  });

  it.each([
    ['on the app', (host) => host.use('/eureka/v2', auth)],
    ['in a router', (host) => host.use('/eureka', Router().use('/v2', auth))],
    ['in a router in a router', (host) => host.use(Router().use('/eureka', Router().use('/v2/apps', auth)))],
  ])('a lock on /eureka/v2 alone, mounted %s, either holds or stops the start', async (_, setUp) => {
    const starting = start({ setUp });
    if (platform === 'Express') {
      await expect(starting).rejects.toThrow(/would never run. Remove \/v2 from its path/);
    } else {
      await starting;
      await expectLocked('/eureka/v2/apps');
    }
  });

  it.each([
    ['in one mount', (host) => host.use(['/eureka/apps', '/eureka/v2/apps'], auth)],
    ['in two mounts', (host) => host.use('/eureka/apps', auth).use('/eureka/v2/apps', auth)],
    ['in a router', (host) => host.use('/eureka', Router().use(['/apps', '/v2/apps'], auth))],
  ])('an app that locks both spellings %s starts, and is locked', async (_, setUp) => {
    await start({ setUp });
    await expectLocked('/eureka/apps', '/eureka/v2/apps');
  });

  it.each(['/:a/:b/:c', '/:tenant/v2', '/:tenant/v2/:resource'])(
    'middleware for %s is no lock on /eureka/v2',
    async (path) => {
      const registry = await start({
        setUp: (host) => host.use(path, (_request, _response, next) => next()),
      });
      expect(await registry.listed('v2/apps')).toEqual({});
    },
  );

  it('a method that the registry lacks gets 405', async () => {
    await start();
    // Express has parsed the body before it knows that no route wants it, so only Fastify can overlook a broken one.
    const body = platform === 'Express' ? '{}' : '{bad';
    expect((await send('/eureka/apps/A', undefined, 'PATCH', body)).status).toBe(405);
  });

  it.each([[{ routerOptions: { maxParamLength: 50 } }], [{ maxParamLength: 50 }]])(
    "an id that is longer than the host's router allows can renew, with %j",
    async (options) => {
      await start({ http: platform === 'Express' ? adapter() : new FastifyAdapter(options) });
      const id = 'x'.repeat(80);
      await send('/eureka/apps/A', undefined, 'POST', JSON.stringify(registration('A', id)));
      expect((await send(`/eureka/apps/A/${id}`, undefined, 'PUT')).status).toBe(200);
    },
  );

  it("a global guard sees a long id wherever the host's router can match it", async () => {
    const ids: string[] = [];
    const canActivate = (context) => ids.push(context.switchToHttp().getRequest().params.id) > 0;
    const routerOptions = { maxParamLength: 500 };
    await start({
      http: platform === 'Express' ? adapter() : new FastifyAdapter({ routerOptions }),
      setUp: (host) => host.useGlobalGuards({ canActivate }),
    });
    const id = 'x'.repeat(150);
    await send(`/eureka/v2/apps/A/${id}`, undefined, 'DELETE');
    expect(ids).toEqual([id]);
  });

  it("a request that does not come through Nest's server is answered too", async () => {
    await start();
    const instance = app.getHttpAdapter().getInstance();
    const second = createServer(platform === 'Express' ? instance : instance.routing);
    await once(second.listen(0, '127.0.0.1'), 'listening');
    port = (second.address() as AddressInfo).port;
    try {
      expect((await send('/eureka//v2/apps/A', undefined, 'POST', REGISTRATION)).status).toBe(204);
    } finally {
      second.close();
    }
  });

  it("keys that are the host's are not read", async () => {
    const service = 'tcp://10.0.0.1:80';
    const options = {
      server: { port: service, ssl: { clientAuth: 'own' } },
      management: { server: { port: service } },
      logging: { level: { root: 'chatty' } },
    };
    expect(await (await start({ options })).listed()).toEqual({});
  });
});
