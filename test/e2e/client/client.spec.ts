import { createHook } from 'node:async_hooks';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Module, Post } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { HealthCheckService, HealthIndicatorService, TerminusModule } from '@nestjs/terminus';
import {
  BackupRegistry,
  DataCenterProvider,
  DiscoveryClient,
  DiscoveryClientModule,
  DiscoveryHttp,
  DiscoveryMetrics,
  DrainPolicy,
  EnableDiscoveryClient,
  HealthCheckHandler,
  LoadBalancer,
  PreRegistrationHook,
  ServiceCaller,
  ServiceRegistration,
} from '#discovery-client/index';
import { RegistryServerModule } from '#registry-server/index';
import { RegistryCore } from '#registry-server/registry/registry-core';
import { eventually } from '../../support/eventually.js';
import { freePort } from '../../support/processes.js';
import {
  closeRegistries,
  collectingLogger,
  startRegistry,
  type RegistryApp,
} from '../../support/registry-app.js';
import { closeStubs, stubServer } from '../../support/stub-servers.js';

let registry: RegistryApp;
let logs: string[];
const apps = [];
const noop = () => undefined;

beforeEach(async () => {
  logs = [];
  registry = await startRegistry();
  // The client warns unless SIGTERM has a listener, which a real app gets from `enableShutdownHooks()`.
  process.on('SIGTERM', noop);
});

afterEach(async () => {
  process.off('SIGTERM', noop);
  await Promise.all(apps.splice(0).map((app) => app.close()));
  await closeStubs();
  await closeRegistries();
});

/**
 * Returns the stack of the error from choosing an instance of a missing service. The diagnosis is in the stack and not
 * in the message, because an app may send the message to its own callers.
 */
function diagnosisIn(app) {
  try {
    app.get(LoadBalancer).choose('billing');
  } catch (error) {
    return error.stack;
  }
}

const URL_KEY = 'eureka.client.service-url.defaultZone';
const FAST_POLLS = { 'eureka.client.registry-fetch-interval-seconds': 1 };
const optionsWith = (keys = {}) => ({
  'spring.application.name': 'orders',
  'muster.client.drain-period': 0,
  'muster.client.startup-wait': '20s',
  [URL_KEY]: registry.url,
  ...keys,
});

class Host {}
const hostWith = (keys = {}, { imports = [], ...metadata } = {}) => ({
  module: Host,
  imports: [DiscoveryClientModule.forRoot(optionsWith(keys)), ...imports],
  ...metadata,
});

async function create(host, platform = 'Express') {
  const options = { logger: collectingLogger(logs), abortOnError: false };
  if (platform === 'no port') apps.push(await NestFactory.createApplicationContext(host, options));
  else if (platform === 'Fastify') apps.push(await NestFactory.create(host, new FastifyAdapter(), options));
  else apps.push(await NestFactory.create(host, options));
  return apps.at(-1);
}

async function start(host = hostWith(), platform = 'Express') {
  const app = await create(host, platform);
  await app.listen?.(0, '127.0.0.1');
  return app;
}

const close = (app) => apps.splice(apps.indexOf(app), 1)[0].close();
const portOf = (app) => app.getHttpServer().address().port;
const entries = async () =>
  (await registry.json('apps')).applications.application.flatMap(({ instance }) => instance);
const expectEntries = (...expected) =>
  eventually(async () => expect(await entries()).toMatchObject(expected));
const ids = (app, service) =>
  app
    .get(DiscoveryClient)
    .getInstances(service)
    .map(({ instanceId }) => instanceId);
const closedUrl = async () => `http://127.0.0.1:${await freePort()}/eureka/`;
const logged = (pattern) => logs.filter((line) => pattern.test(line));

/** Returns a promise, `opened`, that resolves when the test calls `open`. */
function gate() {
  let open;
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

function controllerFor(handle) {
  @Controller()
  class Work {
    @Post('work')
    work() {
      return handle();
    }
  }
  return Work;
}

function post(port, agent) {
  return new Promise((resolve, reject) => {
    const call = request({ host: '127.0.0.1', port, path: '/work', method: 'POST', agent }, (response) => {
      const { statusCode: status, headers } = response.resume();
      response.on('end', () =>
        resolve({ status, connection: headers.connection, reused: call.reusedSocket }),
      );
    });
    call.on('error', reject).end();
  });
}

describe.each(['Express', 'Fastify'])('on %s', (platform) => {
  it('registers two copies with their real ports, only once they listen, and says so in one line', async () => {
    const first = await start(hostWith(), platform);
    await expectEntries({ app: 'ORDERS', status: 'UP', hostName: '127.0.0.1', port: { $: portOf(first) } });
    const second = await create(hostWith(), platform);
    await second.init();
    expect(ids(second, 'orders')).toEqual([first.get(ServiceRegistration).instance.instanceId]);
    expect(await entries()).toHaveLength(1);

    await second.listen(0, '127.0.0.1');
    await expectEntries({ port: { $: portOf(first) } }, { port: { $: portOf(second) } });
    const line = new RegExp(`^Registered ORDERS as .*http://127.0.0.1:${portOf(second)} .*${registry.url}$`);
    await eventually(() => expect(logged(line)).toHaveLength(1));
  });

  it("withdraws, drains and finishes calls before the host's hooks, and loses no request on a reused connection", async () => {
    const steps: string[] = [];
    const [draining, drained, arrived, answer] = [gate(), gate(), gate(), gate()];
    let handle = async () => {};
    const waitForCallers = () => {
      draining.open();
      return drained.opened;
    };
    const host = hostWith(
      {
        'muster.client.drain-period': '1m',
        providers: [{ provide: DrainPolicy, useValue: { waitForCallers } }],
      },
      {
        controllers: [controllerFor(() => handle())],
        providers: [
          { provide: 'database', useValue: { onModuleDestroy: () => steps.push('database closed') } },
        ],
      },
    );
    const app = await start(host, platform);
    await eventually(() => expect(logged(/^Registered/)).toHaveLength(1));
    const port = portOf(app);
    const [busy, idle] = [new Agent({ keepAlive: true }), new Agent({ keepAlive: true })];
    for (const agent of [busy, idle])
      expect(await post(port, agent)).toMatchObject({ connection: 'keep-alive' });

    const closed = close(app);
    await draining.opened;
    expect(await entries()).toEqual([]);
    expect(await post(port, busy)).toEqual({ status: 201, connection: 'close', reused: true });
    handle = async () => {
      arrived.open();
      await answer.opened;
      steps.push('call finished');
    };
    const slow = post(port, busy);
    await arrived.opened;

    handle = async () => {};
    drained.open();
    await eventually(() => expect(app.getHttpServer().listening).toBe(false));
    expect(await post(port, idle)).toEqual({ status: 201, connection: 'close', reused: true });
    await expect(post(port, idle)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    answer.open();
    expect(await slow).toMatchObject({ status: 201 });
    await closed;
    expect(steps).toEqual(['call finished', 'database closed']);
  });
});

describe('stopping', () => {
  it('fails no call when one of two providers stops under steady load, even without retries', async () => {
    const noticed = gate();
    const served = [0, 0];
    const keys = { 'muster.client.drain-period': '1m' };
    const providers = [{ provide: DrainPolicy, useValue: { waitForCallers: () => noticed.opened } }];
    const startProvider = (index) => {
      const countCall = () => {
        served[index]++;
      };
      return start(hostWith({ ...keys, providers }, { controllers: [controllerFor(countCall)] }));
    };
    const stopping = await startProvider(0);
    await startProvider(1);
    await expectEntries({}, {});
    const consumer = await start(
      hostWith({
        ...FAST_POLLS,
        'spring.application.name': 'shop',
        'spring.cloud.loadbalancer.retry.enabled': false,
      }),
      'no port',
    );
    const movedOn = new Set();

    let running = true;
    const outcomes = new Set();
    const callers = [1, 2, 3].map(async (caller) => {
      while (running) {
        if (ids(consumer, 'orders').length === 1) movedOn.add(caller);
        if (movedOn.size === 3) noticed.open();
        const response = consumer.get(DiscoveryHttp).fetch('http://orders/work', { method: 'POST' });
        outcomes.add(await response.then(({ status }) => status, String));
      }
    });
    try {
      await eventually(() => expect(Math.min(...served)).toBeGreaterThan(3));
      await close(stopping);
    } finally {
      running = false;
      noticed.open();
    }
    await Promise.all(callers);
    expect([...outcomes]).toEqual([201]);
    expect(consumer.get(DiscoveryMetrics).snapshot()).toMatchObject({
      requests: expect.arrayContaining([expect.objectContaining({ method: 'POST', status: 204 })]),
      services: [{ service: 'orders', calls: served[0] + served[1], retries: 0 }],
    });
  });

  it('drains once when it is closed twice', async () => {
    const app = await start(hostWith({ 'muster.client.drain-period': 20 }));
    await eventually(() => expect(logged(/^Registered/)).toHaveLength(1));
    await app.close();
    await close(app);
    expect(logged(/^Stopping/)).toHaveLength(1);
  });

  it('gives up on a call that outlasts the shutdown timeout', async () => {
    const [arrived, answer] = [gate(), gate()];
    const holdCall = () => {
      arrived.open();
      return answer.opened;
    };
    const app = await start(
      hostWith(
        { 'muster.client.shutdown-timeout': 20, 'muster.client.drain-period': 20 },
        {
          controllers: [controllerFor(holdCall)],
          providers: [{ provide: 'database', useValue: { onModuleDestroy: answer.open } }],
        },
      ),
    );
    const call = post(portOf(app), false);
    await arrived.opened;
    await Promise.all([close(app), call]);
    expect(logged(/1 calls still in flight/)).toHaveLength(1);
  });

  it.each(['answers', 'hangs'])('leaves no timer or socket when the registry %s', async (behaviour) => {
    const node = await stubServer(async (incoming, response) => {
      if (behaviour === 'hangs') return;
      await once(incoming.resume(), 'end');
      response.writeHead(incoming.method === 'POST' ? 204 : 200);
      response.end(incoming.method === 'GET' ? JSON.stringify(await registry.json('apps')) : '');
    });
    const timers = [];
    const hook = createHook({
      init(_id, type, _trigger, timer) {
        const stack = type === 'Timeout' ? new Error().stack! : '';
        if (stack.includes('discovery-client')) timers.push(timer);
      },
    }).enable();
    try {
      const keys = {
        [URL_KEY]: node.url,
        'muster.client.startup-wait': 0,
        'eureka.client.timeout.socket-timeout': 300,
      };
      const app = await start(hostWith(keys));
      await eventually(() => expect(node.requests.map(({ method }) => method)).toContain('POST'));
      await close(app);
    } finally {
      hook.disable();
    }
    expect(timers.length).toBeGreaterThan(2);
    expect(timers.filter((timer) => !timer._destroyed).map((timer) => timer._idleTimeout)).toEqual([]);
    await eventually(() => expect(node.sockets.size).toBe(0), 3000);
  });
});

describe('setting up', () => {
  it('runs with no HTTP port, under the name in package.json', async () => {
    const app = await start(hostWith({ 'spring.application.name': undefined }), 'no port');
    await expectEntries({ app: 'NEST-MUSTER', port: { '@enabled': 'false' } });
    await close(app);
    expect(await entries()).toEqual([]);
  });

  it.each([
    {},
    { 'eureka.instance.virtual-host-name': 'orders', 'management.server.port': 1001 },
    { 'eureka.instance.secure-port-enabled': true, 'eureka.instance.non-secure-port-enabled': true },
    {
      'eureka.client.should-enforce-registration-at-init': true,
      'eureka.instance.instance-enabled-onit': true,
    },
  ])("never lists a script as UP, with the service's settings %j", async (keys) => {
    const app = await start(hostWith(keys), 'no port');
    await eventually(() =>
      expect(logged(/^Registered.* no port, so it is never listed as UP/)).toHaveLength(1),
    );
    const own = app.get(ServiceRegistration);
    await own.setOverride('OUT_OF_SERVICE');
    await own.removeOverride();
    const [entry] = await entries();
    const off = { '@enabled': 'false' };
    expect(entry).toMatchObject({ status: 'STARTING', port: off, securePort: off });
    expect(JSON.stringify(entry)).not.toMatch(/https?:|management/);
  });

  it('is listed as UP once it listens, when told not to wait for that', async () => {
    const app = await create(hostWith({ 'muster.client.wait-for-listen': false }));
    await app.init();
    await expectEntries({ status: 'STARTING' });
    await app.listen(0, '127.0.0.1');
    await expectEntries({ status: 'UP', port: { $: portOf(app) } });
  });

  it('registers the HTTP port of a hybrid app that does not wait for it only once it is open', async () => {
    const app = await create(hostWith({ 'muster.client.wait-for-listen': false, 'server.port': 4000 }));
    app.connectMicroservice({ options: { host: '127.0.0.1', port: await freePort() } });
    await app.startAllMicroservices();
    await app.init();
    await expectEntries({
      status: 'UP',
      port: { '@enabled': 'false' },
      metadata: { 'tcp-port': expect.any(String) },
    });
    await app.listen(0, '127.0.0.1');
    await expectEntries({ status: 'UP', port: { $: portOf(app), '@enabled': 'true' } });
  });

  it('keeps a worker that shares the name and settings of a service away from its callers', async () => {
    const service = await start();
    await start(hostWith({ 'server.port': portOf(service) }), 'no port');
    await expectEntries({ port: { '@enabled': 'true' } }, { port: { '@enabled': 'false' } });
    const caller = await start(hostWith({ 'spring.application.name': 'shop' }), 'no port');
    expect(ids(caller, 'orders')).toEqual([service.get(ServiceRegistration).instance.instanceId]);
  });

  it.each(['onModuleInit', 'onApplicationBootstrap'])(
    'lets a global module that is imported first call a service in %s',
    async (hook) => {
      @Controller()
      class Greeter {
        @Get()
        greet() {
          return 'hello';
        }
      }
      await start(hostWith({}, { controllers: [Greeter] }));
      await expectEntries({ app: 'ORDERS' });
      const seen = [];
      const useFactory = (http, discovery) => ({
        async [hook]() {
          seen.push(discovery.getServices(), await (await http.fetch('http://orders/')).text());
        },
      });
      const providers = [{ provide: 'early', inject: [DiscoveryHttp, DiscoveryClient], useFactory }];
      const { imports } = hostWith({ 'spring.application.name': 'shop' });
      await start({
        module: Host,
        imports: [{ module: class Early {}, global: true, providers }, ...imports],
      });
      expect(seen).toEqual([hook === 'onModuleInit' ? [] : ['orders'], 'hello']);
    },
  );

  it('holds a call until a slow first fetch has ended, or its own signal aborts', async () => {
    const answer = gate();
    const { url } = await stubServer((_request, response) =>
      answer.opened.then(async () => response.end(JSON.stringify(await registry.json('apps')))),
    );
    await registry.register('BILLING', 'b1');
    const keys = {
      'eureka.instance.async-client-initialization': true,
      'eureka.client.register-with-eureka': false,
    };
    const caller = (await start(hostWith({ ...keys, [URL_KEY]: url }))).get(ServiceCaller);
    const call = (signal?) => caller.call('billing', { send: async ({ instanceId }) => instanceId, signal });

    const patient = call();
    await expect(call(AbortSignal.timeout(1))).rejects.toMatchObject({ name: 'TimeoutError' });
    answer.open();
    expect(await patient).toBe('b1');
  });

  it('has no complaint about a registry in the same app, whose port opens later', async () => {
    const port = await freePort();
    const keys = { [URL_KEY]: `http://127.0.0.1:${port}/eureka/` };
    const app = await create(hostWith(keys, { imports: [RegistryServerModule.forRoot()] }));
    await app.listen(port, '127.0.0.1');
    await eventually(() => expect(ids(app, 'orders')).toHaveLength(1));
    expect(logged(/Cannot use|used again/)).toEqual([]);
    expect(app.get(RegistryCore).table.own).toEqual({ app: 'ORDERS', id: ids(app, 'orders')[0] });
  });

  it('registers a port of its own without listen(), when told not to wait for it', async () => {
    await (await create(hostWith({ 'muster.client.wait-for-listen': false, 'server.port': 4000 }))).init();
    await expectEntries({ port: { $: 4000, '@enabled': 'true' } });
  });

  it('works as a decorator above or below @Module', async () => {
    @EnableDiscoveryClient(optionsWith({ 'spring.application.name': 'above' }))
    @Module({ imports: [] })
    class Above {}
    await start(Above);
    @Module({ imports: [] })
    @EnableDiscoveryClient(optionsWith({ 'spring.application.name': 'below' }))
    class Below {}
    await start(Below);
    await expectEntries({ app: 'ABOVE' }, { app: 'BELOW' });
  });

  it('waits for slow configuration in any import order, and has fetched before the hooks of the host', async () => {
    await registry.register('BILLING', 'b1');
    @Injectable()
    class Early {
      constructor(readonly discovery: DiscoveryClient) {}
      onApplicationBootstrap() {
        this.seen = this.discovery.getInstances('billing').length;
      }
    }
    const slowly = (value) => () => sleep(500, value);
    const started = [false, true].map(async (reversed) => {
      const imports = [
        { module: class Feature {}, providers: [Early] },
        DiscoveryClientModule.forRootAsync({ useFactory: slowly(optionsWith()) }),
        ConfigModule.forRoot({
          ignoreEnvFile: true,
          load: [slowly({ eureka: { instance: { appname: 'slow' } } })],
        }),
      ];
      const host = { module: Host, imports: reversed ? imports.reverse() : imports };
      const app = await NestFactory.create(host, { logger: false, abortOnError: false });
      apps.push(app);
      await app.listen(0, '127.0.0.1');
      return app.get(Early).seen;
    });
    expect(await Promise.all(started)).toEqual([1, 1]);
    await expectEntries({ app: 'BILLING' }, { app: 'SLOW' }, { app: 'SLOW' });
  });

  it('is inert when switched off', async () => {
    const app = await start(hostWith({ 'eureka.client.enabled': false }));
    app.get(ServiceRegistration).setStatus('DOWN');
    expect(diagnosisIn(app)).toContain('eureka.client.enabled is false');
    await close(app);
    expect(app.get(DiscoveryMetrics).snapshot().requests).toEqual([]);
  });

  it('asks the data centre provider and the pre-registration hook', async () => {
    const dataCenter = {
      name: 'Amazon',
      metadata: { 'instance-id': 'i-1', 'availability-zone': 'us-east-1a' },
    };
    const providers = [
      { provide: DataCenterProvider, useValue: { getDataCenter: async () => dataCenter } },
      {
        provide: PreRegistrationHook,
        useValue: { beforeRegistration: (own) => own.setMetadata({ build: '7' }) },
      },
    ];
    await start(hostWith({}, { providers }));
    await expectEntries({ dataCenterInfo: dataCenter, metadata: { build: '7' } });
  });

  it('registers as STARTING before it listens when registration is enforced, and leaves one entry', async () => {
    const app = await create(hostWith({ 'eureka.client.should-enforce-registration-at-init': true }));
    await app.init();
    expect(await entries()).toMatchObject([{ status: 'STARTING' }]);
    await app.listen(0, '127.0.0.1');
    await expectEntries({ status: 'UP', port: { $: portOf(app) } });
  });

  it('makes that early registration UP with instance-enabled-onit', async () => {
    const keys = { 'eureka.client.should-enforce-registration-at-init': true, 'server.port': 4000 };
    await (await create(hostWith({ ...keys, 'eureka.instance.instance-enabled-onit': true }))).init();
    expect(await entries()).toMatchObject([{ status: 'UP' }]);
  });

  it.each(['registration', 'fetch-registry'])(
    'does not start without a registry when %s is enforced',
    async (what) => {
      const key = `eureka.client.should-enforce-${what}-at-init`;
      await expect(start(hostWith({ [key]: true, [URL_KEY]: await closedUrl() }))).rejects.toThrow(
        new RegExp(`${key} is true: .*refused the connection`),
      );
    },
  );
});

describe('running', () => {
  it('sends status and metadata, and sets and removes an override', async () => {
    const app = await start();
    const own = app.get(ServiceRegistration);
    await expectEntries({ status: 'UP' });
    own.setStatus('DOWN');
    own.setMetadata({ weight: '5' });
    await expectEntries({ status: 'DOWN', metadata: { weight: '5' } });
    own.setStatus('UP');
    await expectEntries({ status: 'UP' });
    await own.setOverride('OUT_OF_SERVICE');
    expect(await own.fetchRemoteStatus()).toEqual({
      status: 'OUT_OF_SERVICE',
      overriddenStatus: 'OUT_OF_SERVICE',
    });
    await own.removeOverride();
    expect(await own.fetchRemoteStatus()).toEqual({ status: 'UP', overriddenStatus: 'UNKNOWN' });
  });

  it("goes DOWN and UP with a terminus indicator, without touching the operator's override", async () => {
    let healthy = false;
    @Injectable()
    class TerminusHealth {
      constructor(
        readonly health: HealthCheckService,
        readonly indicators: HealthIndicatorService,
      ) {}
      async getStatus() {
        await this.health.check([() => this.indicators.check('database')[healthy ? 'up' : 'down']()]);
        return 'UP';
      }
    }
    const app = await start(
      hostWith(
        { 'eureka.client.instance-info-replication-interval-seconds': 1 },
        { imports: [TerminusModule], providers: [{ provide: HealthCheckHandler, useClass: TerminusHealth }] },
      ),
    );
    const own = app.get(ServiceRegistration);
    const changes: string[] = [];
    own.statusChanges$.subscribe(({ current }) => changes.push(current));
    await expectEntries({ status: 'DOWN' });
    await own.setOverride('OUT_OF_SERVICE');
    const [{ lastDirtyTimestamp }] = await entries();
    healthy = true;
    await expectEntries({
      lastDirtyTimestamp: expect.not.stringMatching(lastDirtyTimestamp),
      status: 'OUT_OF_SERVICE',
      overriddenStatus: 'OUT_OF_SERVICE',
    });
    await registry.send('DELETE', `apps/ORDERS/${own.instance.instanceId}/status`);
    await expectEntries({ status: 'UP' });
    expect(changes.at(-1)).toBe('UP');
  });

  it('registers again and never drops to zero instances when the only registry restarts empty', async () => {
    for (const id of ['b1', 'b2', 'b3', 'b4', 'b5']) await registry.register('BILLING', id);
    const app = await start(
      hostWith({ ...FAST_POLLS, 'eureka.instance.lease-renewal-interval-in-seconds': 1 }),
    );
    const sizes: number[] = [];
    app
      .get(DiscoveryClient)
      .watch('billing')
      .subscribe(({ length }) => sizes.push(length));
    await registry.close();
    registry = await startRegistry({ port: registry.port });
    // The first tries may fail, because the test's kept-alive connections still lead to the registry that was closed.
    await eventually(() => registry.register('NEW', 'n1'));
    await eventually(() => expect(ids(app, 'new')).toEqual(['n1']));
    await eventually(async () =>
      expect((await entries()).map(({ app }) => app).sort()).toEqual(['NEW', 'ORDERS']),
    );
    expect(sizes).toEqual([5]);
  });

  it('starts with no registry, says so once, uses the backup, and catches up when one appears', async () => {
    const port = await freePort();
    const backup = { getInstances: () => [{ serviceId: 'billing', host: 'billing.example', port: 80 }] };
    const app = await start(
      hostWith(
        { ...FAST_POLLS, [URL_KEY]: `http://127.0.0.1:${port}/eureka` },
        { providers: [{ provide: BackupRegistry, useValue: backup }] },
      ),
    );
    expect(app.get(LoadBalancer).choose('billing').uri).toBe('http://billing.example:80');
    expect(app.get(DiscoveryClient).lastError.message).toMatch('refused the connection');
    await eventually(() => expect(app.get(DiscoveryMetrics).snapshot().requests).toHaveLength(2));
    expect(logged(/refused the connection/)).toHaveLength(1);

    registry = await startRegistry({ port });
    await registry.register('BILLING', 'b1');
    await expectEntries({ app: 'BILLING' }, { app: 'ORDERS' });
    await eventually(() => expect(ids(app, 'billing')).toContain('b1'));
    expect(app.get(DiscoveryClient).lastError).toBeUndefined();
  });
});

describe('a mistake gets one message with its cause and its fix', () => {
  async function messagesWith(keys) {
    const app = await start(hostWith(keys));
    await eventually(() =>
      expect(
        app
          .get(DiscoveryMetrics)
          .snapshot()
          .requests.map(({ method }) => method),
      ).toContain('POST'),
    );
    await close(app);
    return logged(/eureka|muster|registry|shutdown/i).filter((line) => !line.startsWith('Registered'));
  }

  it('a bad URL', async () => {
    await expect(create(hostWith({ [URL_KEY]: 'registry.example:8761' }))).rejects.toThrow(
      'eureka.client.service-url: "registry.example:8761" is not a registry URL. Write it like http://host:8761/eureka/',
    );
  });

  it('a missing /eureka', async () => {
    expect(await messagesWith({ [URL_KEY]: `http://127.0.0.1:${registry.port}` })).toEqual([
      expect.stringContaining(`the URL lacks /eureka, so write ${registry.url}`),
    ]);
  });

  it('a wrong password', async () => {
    const { url } = await stubServer((_request, response) => response.writeHead(401).end());
    expect(await messagesWith({ [URL_KEY]: url.replace('//', '//user:hunter2@') })).toEqual([
      expect.stringContaining(`${url} answered 401: the credentials are wrong or missing; give them`),
    ]);
    expect(logged(/hunter2/)).toEqual([]);
  });

  it('a management port, which a service does not open', async () => {
    const app = await start(hostWith({ 'management.server': { port: 1001, address: '127.0.0.1' } }));
    await expectEntries({ metadata: { 'management.port': `${portOf(app)}` } });
    expect(logged(/management/)).toEqual([
      expect.stringMatching(/^management.server.port .* has no effect: .* on the app's own port/),
      expect.stringMatching(/^management.server.address .* has no effect/),
    ]);
  });

  it('a misspelt key', async () => {
    expect(await messagesWith({ 'eureka.instance.prefer-ip-adress': true })).toEqual([
      expect.stringMatching(/prefer-ip-adress.*nearest key is eureka.instance.prefer-ip-address/),
    ]);
  });

  it("a misspelt key of Spring's balancer, and one with no effect below a service", async () => {
    const keys = {
      'spring.cloud.loadbalancer.retry.enabeld': false,
      'spring.cloud.loadbalancer.clients.billing.cache.ttl': '5s',
    };
    await create(hostWith(keys));
    expect(logged(/loadbalancer/)).toEqual([
      expect.stringMatching(/enabeld.*nearest key is spring.cloud.loadbalancer.retry.enabled/),
      expect.stringMatching(/clients.billing.cache.ttl .* has no effect/),
    ]);
  });

  it("a registry's key, but not a variable or a placeholder that only looks like one", async () => {
    process.env.EUREKA_SERVER_SERVICE_HOST = '192.0.2.1';
    const keys = {
      'eureka.server.enable-self-preservation': false,
      'eureka.server.url': registry.url,
      [URL_KEY]: '${eureka.server.url}',
    };
    await create(hostWith(keys)).finally(() => delete process.env.EUREKA_SERVER_SERVICE_HOST);
    expect(logged(/eureka.server/i)).toEqual([expect.stringMatching(/self-preservation .* has no effect/)]);
  });

  it('a lookup before the app has started, or before the registry has answered', async () => {
    const { url } = await stubServer(noop);
    const keys = { [URL_KEY]: url, 'muster.client.startup-wait': 0 };
    const app = await create(hostWith(keys));
    expect(diagnosisIn(app)).toMatch(
      /available. The registry is not being read: .*in onApplicationBootstrap or later/,
    );
    await app.init();
    expect(diagnosisIn(app)).toContain('it has not answered yet');
    await close(app);
    expect(diagnosisIn(app)).toContain('the app was closed');
  });

  it('shutdown hooks not enabled', async () => {
    process.off('SIGTERM', noop);
    expect(await messagesWith({})).toEqual([expect.stringContaining('Call app.enableShutdownHooks()')]);
  });

  it('a health check without a handler', async () => {
    await expect(start(hostWith({ 'eureka.client.healthcheck.enabled': true }))).rejects.toThrow(
      'provide: HealthCheckHandler',
    );
  });

  it('the module imported twice', async () => {
    const imports = [DiscoveryClientModule.forRoot(optionsWith())];
    await expect(create(hostWith({}, { imports }))).rejects.toThrow('set up twice');
  });
});
