import {
  Catch,
  Controller,
  Get,
  type INestApplication,
  Injectable,
  Module,
  ValidationPipe,
  VersioningType,
} from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { Interval, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { Test } from '@nestjs/testing';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { map } from 'rxjs';
import {
  EnableRegistryServer,
  InstanceRegistry,
  RegistryEvents,
  RegistryServerModule,
} from '#registry-server/index';
import { EvictionService } from '#registry-server/cluster/eviction.service';
import { eventually } from '../../support/eventually.js';
import { collectingLogger } from '../../support/registry-app.js';
import { RegistryHttp } from '../../support/registry-http.js';

@Controller()
class HostController {
  @Get('hello')
  hello() {
    return 'hello';
  }
}

@Catch()
class HostFilter {
  catch(error, host) {
    host
      .switchToHttp()
      .getResponse()
      .status(error.getStatus?.() ?? 500)
      .json({ hostError: true });
  }
}

@Injectable()
class HostJob {
  runs = 0;

  @Interval(1000)
  run() {
    this.runs++;
  }
}

let app: INestApplication;
let logs: string[];

async function create(imports: unknown[], more = {}) {
  @Module({ imports, ...more } as never)
  class Host {}
  logs = [];
  app = await NestFactory.create(Host, { logger: collectingLogger(logs), abortOnError: false });
  return app;
}

async function listen() {
  await app.listen(0, '127.0.0.1');
  return new RegistryHttp(`${await app.getUrl()}/eureka/`);
}

afterEach(async () => {
  jest.useRealTimers();
  await app?.close().catch(() => {});
});

describe('in a host', () => {
  it('with a prefix, versions, a pipe, an interceptor and a filter, the wire is unchanged', async () => {
    await create([RegistryServerModule.forRoot()], { controllers: [HostController] });
    app.setGlobalPrefix('api').enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
    app.useGlobalPipes(new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true, transform: true }));
    app.useGlobalInterceptors({ intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))) });
    app.useGlobalFilters(new HostFilter());
    const registry = await listen();

    await registry.register('A', 'i', { metadata: { padding: 'x'.repeat(200_000) } });
    expect(await registry.listed()).toEqual({ 'A/i': 'UP' });
    expect(await registry.send('PUT', 'apps/A/i')).toMatchObject({ status: 200, text: '' });
    expect(await registry.send('PUT', 'apps/A/unknown')).toMatchObject({ status: 404, text: '' });
    expect((await registry.send('POST', 'apps/A', '{')).text).toContain('cannot parse request body');
    expect(await registry.json('../api/v1/hello')).toEqual({ data: 'hello' });
    expect((await registry.send('GET', '../api/v1/nothing')).text).toBe('{"hostError":true}');
  });

  it.each([
    [undefined, 403],
    [true, 200],
  ])('its guards apply unless the fast lane is asked for (%s)', async (fastLane, status) => {
    await create([RegistryServerModule.forRoot({ muster: { server: { fastLane } } })]);
    app.useGlobalGuards({ canActivate: () => false });
    expect(await (await listen()).status('GET', 'apps')).toBe(status);
  });

  it("its own route at one of the registry's outer paths wins", async () => {
    @Controller()
    class Home {
      @Get()
      home() {
        return 'home';
      }
    }
    await create([RegistryServerModule.forRoot()], { controllers: [Home] });
    expect((await (await listen()).send('GET', '..')).text).toBe('home');
  });

  it.each([
    ['with', [ScheduleModule.forRoot()], 10],
    ['without', [], 0],
    ['with intervals switched off in', [ScheduleModule.forRoot({ intervals: false })], 0],
  ])('%s its own ScheduleModule, every job runs once and none outlives it', async (_, imports, hostRuns) => {
    await create([RegistryServerModule.forRoot(), ...imports], { providers: [HostJob] });
    const evict = jest.spyOn(app.get(EvictionService), 'evict');
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
    await app.init();
    await jest.advanceTimersByTimeAsync(1000);
    evict.mockClear();
    app.get(HostJob).runs = 0;
    await jest.advanceTimersByTimeAsync(10_000);
    expect([evict.mock.calls.length, app.get(HostJob).runs]).toEqual([40, hostRuns]);
    if (hostRuns > 0) expect(app.get(SchedulerRegistry).getIntervals().length).toBeGreaterThan(3);
    await app.close();
    expect(jest.getTimerCount()).toBe(0);
  });

  it('it can read the registry and hears typed events', async () => {
    await create([RegistryServerModule.forRoot()]);
    const heard: string[] = [];
    app.get(RegistryEvents).events$.subscribe({
      next: (event) => heard.push(event.type + ('reason' in event ? `:${event.reason}` : '')),
      complete: () => heard.push('complete'),
    });
    const changes: string[] = [];
    app
      .get(RegistryEvents)
      .on('status-changed')
      .subscribe((event) => changes.push(`${event.previous}>${event.instance.status}`));
    const registry = await listen();
    await registry.register('A', 'i');
    await registry.send('PUT', 'apps/A/i');
    await registry.send('PUT', 'apps/A/i/status?value=DOWN');
    expect(app.get(InstanceRegistry).getApplications()).toEqual(['A']);
    expect(app.get(InstanceRegistry).getInstances('a')).toMatchObject([{ id: 'i', status: 'DOWN' }]);
    await registry.send('DELETE', 'apps/A/i');
    await registry.register('A', 'brief', { leaseInfo: { renewalIntervalInSecs: 1, durationInSecs: 2 } });
    await eventually(async () => expect(await registry.listed()).toEqual({}));
    await app.close();
    expect(changes).toEqual(['UP>DOWN']);
    expect(heard.join(' ')).toBe(
      'registry-available server-started registered renewed status-changed cancelled:requested registered cancelled:expired complete',
    );
  });
});

describe('setting it up', () => {
  const noDelta = { eureka: { server: { disableDelta: true } } };

  @EnableRegistryServer(noDelta)
  @Module({ imports: [] })
  class Above {}

  @Module({ imports: [] })
  @EnableRegistryServer(noDelta)
  class Below {}

  @Module({ providers: [{ provide: 'OPTIONS', useValue: noDelta }], exports: ['OPTIONS'] })
  class Source {}

  it.each([
    ['by a decorator above @Module', () => [Above]],
    ['by a decorator below @Module', () => [Below]],
    [
      'by forRootAsync',
      () => [
        RegistryServerModule.forRootAsync({
          imports: [Source],
          inject: ['OPTIONS'],
          useFactory: async (o) => o,
        }),
      ],
    ],
    [
      "from the host's ConfigModule",
      () => [RegistryServerModule.forRoot(), ConfigModule.forRoot({ load: [() => noDelta] })],
    ],
  ])('%s', async (_, imports) => {
    await create(imports());
    const registry = await listen();
    expect([await registry.status('GET', 'apps'), await registry.status('GET', 'apps/delta')]).toEqual([
      200, 403,
    ]);
  });

  it('in a testing module', async () => {
    const module = await Test.createTestingModule({ imports: [RegistryServerModule.forRoot()] }).compile();
    app = module.createNestApplication({ logger: false });
    const registry = await listen();
    await registry.register('A', 'i');
    expect(await registry.listed()).toEqual({ 'A/i': 'UP' });
  });

  it('names a misspelt key, and a key with no effect', async () => {
    const server = { disableDelat: true, route53DomainTTL: 5 };
    await create([RegistryServerModule.forRoot({ eureka: { server } } as never)]);
    await app.init();
    expect(logs.join('\n')).toMatch(/disableDelat.*nearest key is eureka.server.disable-delta/);
    expect(logs.filter((line) => /route53DomainTTL.*no effect/.test(line))).toHaveLength(1);
  });

  it("gives its checked settings to the host's ConfigService, without the secrets", async () => {
    const own = { server: { name: 'shop' }, eureka: { server: { disableDelta: 'true' } } };
    await create([
      ConfigModule.forRoot({ load: [() => own], ignoreEnvFile: true }),
      RegistryServerModule.forRoot({
        eureka: { server: { renewalPercentThreshold: '0.5' as never } },
        spring: { security: { user: { name: 'admin', password: 'hunter2' } } },
        muster: { security: { users: [{ name: 'a', password: 'hunter2', roles: ['read'] }] } },
      }),
    ]);
    await app.init();
    const config = app.get(ConfigService);
    expect(config.get('eureka.server.renewal-percent-threshold')).toBe(0.5);
    expect(config.get('eureka.server.enableSelfPreservation')).toBe(true);
    expect([config.get('server.name'), config.get('eureka.server.disableDelta')]).toEqual(['shop', 'true']);
    expect(JSON.stringify(['spring', 'muster', 'eureka'].map((root) => config.get(root)))).not.toContain(
      'hunter2',
    );
    expect(logs.join()).not.toMatch(/unknown|no effect/i);
  });

  it('fails with the cause for a bad value, a second import and an app with no HTTP server', async () => {
    const bad = RegistryServerModule.forRoot({
      eureka: { server: { renewalPercentThreshold: 'high' as never } },
    });
    await expect(create([bad])).rejects.toThrow(
      /renewal-percent-threshold "high" \(from the module options\)/,
    );
    await create([RegistryServerModule.forRoot(), RegistryServerModule.forRoot()]);
    await expect(app.init()).rejects.toThrow(/set up twice/);
    await expect(
      NestFactory.createApplicationContext(Above, { logger: false, abortOnError: false }),
    ).rejects.toThrow(/needs an HTTP app/);
  });
});
