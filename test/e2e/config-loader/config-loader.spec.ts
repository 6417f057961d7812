import { setTimeout as delay } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Inject, Module } from '@nestjs/common';
import { ConfigModule, ConfigService, registerAs } from '@nestjs/config';
import { LazyModuleLoader, NestFactory } from '@nestjs/core';
import { cipherOf, Configuration, loadConfiguration } from '#config';
import { configServer } from '#config-client/nest/index';
import { DiscoveryClientModule } from '#discovery-client';
import { RegistryServerModule } from '#registry-server';
import { AnnouncingServer } from '../../support/announcing-server.js';
import { eventually } from '../../support/eventually.js';

const cleanUps: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
});

const soon = (check: () => unknown) => eventually(check, 10_000, 2);

function setVariable(name: string, value: string) {
  process.env[name] = value;
  cleanUps.push(() => delete process.env[name]);
}

async function serverOf(values: object) {
  const server = await new AnnouncingServer([values]).listen();
  cleanUps.push(() => server.close());
  setVariable('SPRING_CONFIG_IMPORT', `configserver:${server.url}`);
  return server;
}

async function start(load: any[] = [configServer()], imports: any[] = [], options = {}) {
  @Module({ imports: [ConfigModule.forRoot({ ignoreEnvFile: true, load, ...options }), ...imports] })
  class App {}
  const lines: string[] = [];
  const warnings: string[] = [];
  const logger = {
    log: (line) => lines.push(line),
    warn: (line) => warnings.push(line),
    error: () => undefined,
  };
  const app = await NestFactory.create(App, { logger, abortOnError: false });
  cleanUps.push(() => app.close());
  await app.init();
  const config = app.get(ConfigService);
  const events: unknown[][] = [];
  config.changes$.subscribe(({ path, oldValue, newValue }) => events.push([path, oldValue, newValue]));
  return { app, config, events, lines, warnings };
}

describe('configServer()', () => {
  it("gives the server's values, decrypted and below the environment", async () => {
    const encrypt = { key: 'a key' };
    const secret = cipherOf(loadConfiguration({ env: {}, options: { encrypt } }))!.encrypt('s3cret');
    const server = await serverOf({
      'db.pool-size': 5,
      'db.password': `{cipher}${secret}`,
      'db.url': 'db/${spring.application.name}',
    });
    setVariable('DB_POOL_SIZE', '20');
    const { config, warnings } = await start([configServer({ encrypt })]);
    expect(config.get('db')).toEqual({ 'pool-size': 20, password: 's3cret', url: 'db/nest-muster' });
    expect([server.reads.map(({ url }) => url), warnings]).toEqual([['/nest-muster/default'], []]);
  });

  it('stops the start if a required server cannot be read', async () => {
    (await serverOf({})).readStatus = 401;
    await expect(start()).rejects.toThrow(/Cannot read the Config Server.*401/);
  });

  it('warns if nothing names a server', async () => {
    expect((await start()).warnings).toEqual([expect.stringContaining('has read no Config Server')]);
  });

  it('starts with top-level keys that cannot be resolved or have awkward names', async () => {
    const odd = { then: 1, constructor: 2, toString: 3, onModuleInit: 4, onModuleDestroy: 5 };
    const server = await serverOf({ password: '${NO_SUCH_PASSWORD}', ...odd });
    const { app, config } = await start();
    expect(() => config.get('password')).toThrow(/Cannot resolve password/);
    expect(config.get('then')).toBe(1);
    await soon(() => expect(server.streams.size).toBe(1));
    await app.close();
    await soon(() => expect(server.streams.size).toBe(0));
  });

  it('puts all new values in place before it emits one event for each key', async () => {
    const same = { id: '${random.uuid}', 'a.same': 1 };
    const server = await serverOf({ ...same, 'a.changed': 1, 'a.gone': 1, 'list[0]': 1, name: '${id}-1' });
    const { config, events, lines } = await start(undefined, [], { cache: true, isGlobal: true });
    const [before, id, seen] = [config.get('a'), config.get('id'), new Set()];
    expect(config.get('added')).toBeUndefined();
    config.changes$.subscribe(() => seen.add(`${config.get('a.changed')} ${config.get('added')}`));
    server.serve({
      ...same,
      'a.changed': 2,
      'list[0]': 1,
      'list[1]': 2,
      name: '${id}-2',
      added: 'new-secret',
    });
    await soon(() => expect(events).not.toEqual([]));
    expect(events).toEqual([
      ['a.changed', 1, 2],
      ['a.gone', 1, undefined],
      ['list', [1], [1, 2]],
      ['name', `${id}-1`, `${id}-2`],
      ['added', undefined, 'new-secret'],
    ]);
    expect([...seen]).toEqual(['2 new-secret']);
    expect([before, config.get('a')]).toEqual([
      { same: 1, changed: 1, gone: 1 },
      { same: 1, changed: 2 },
    ]);
    expect(JSON.stringify([process.env, lines])).not.toContain('new-secret');
  });

  it('keeps the last value of a key that can no longer be resolved, and takes the others', async () => {
    const server = await serverOf({ 'db.password': 'old', n: 1 });
    const { config, events, warnings } = await start();
    server.serve({ 'db.password': '${NO_SUCH_PASSWORD}', n: 2, other: '${NOR_THIS}' });
    await soon(() => expect(events).toEqual([['n', 1, 2]]));
    expect(config.get('db.password')).toBe('old');
    expect(warnings).toEqual([expect.stringMatching(/keeps its last value.*db.password/)]);
  });

  it('cannot read a value that the server could not decrypt, and keeps one that it had', async () => {
    const broken = { 'invalid.db.password': '<n/a>', 'db.url': 'u:${db.password:changeme}@h' };
    const server = await serverOf({ ...broken, token: 'old', 'invalid.input': 'a message', n: 1 });
    const { config } = await start([() => ({ db: { password: 'dev-default' } }), configServer()]);
    for (const key of ['db.password', 'db.url'])
      expect(() => config.get(key, 'default')).toThrow(/db.password.*could not decrypt/);
    expect(config.get('invalid')).toEqual({ input: 'a message' });
    server.serve({ ...broken, 'invalid.token': '<n/a>', n: 2 });
    await soon(() => expect(config.get('n')).toBe(2));
    expect(config.get('token')).toBe('old');
  });

  it('keeps an emptied list an array', async () => {
    const server = await serverOf({ 'list[0]': 1, 'routes[0].tags[0]': 'a', early: '', text: 'a' });
    const { config, events } = await start([() => ({ early: [1] }), configServer()]);
    for (const n of [1, 2]) {
      server.serve({ list: '', 'routes[0].tags': '', early: '', text: '', n });
      await soon(() => expect(config.get('n')).toBe(n));
      expect(['list', 'routes', 'early', 'text'].map((key) => config.get(key))).toEqual([
        [],
        [{ tags: [] }],
        [],
        '',
      ]);
    }
    expect(events[0]).toEqual(['list', [1], []]);
  });

  it('stays above earlier loaders, key by key, and below later ones', async () => {
    const server = await serverOf({ 'db.pool-size': 5, 'late.x': 1, flag: true });
    const early = () =>
      delay(30, Object.freeze({ db: Object.freeze({ poolSize: 1, host: 'h' }), cache: 'early' }));
    const late = [() => ({ flag: true, unserved: 'late' }), registerAs('late', () => ({ y: 0 }))];
    const feature = ConfigModule.forFeature(registerAs('mail', () => ({ from: 'a' })));
    const { config, events } = await start([early, configServer(), ...late], [feature]);
    const read = () => ['db', 'cache', 'flag', 'unserved', 'late', 'mail'].map((key) => config.get(key));
    expect(read()).toEqual([{ poolSize: 5, host: 'h' }, 'early', true, 'late', { y: 0 }, { from: 'a' }]);
    server.serve({ cache: 'served', 'late.x': 2, flag: false, unserved: 'served', 'mail.to': 'b' });
    await soon(() => expect(events.map(([path]) => path)).toEqual(['db.pool-size', 'cache', 'mail.to']));
    expect(events[0]).toEqual(['db.pool-size', 5, 1]);
    expect(read()).toEqual([
      { poolSize: 1, host: 'h' },
      'served',
      true,
      'late',
      { y: 0 },
      { from: 'a', to: 'b' },
    ]);
  });

  it.each([
    ['ConfigService', ConfigService],
    ['a subclass of ConfigService', class Typed extends ConfigService {}],
  ])('is waited for by a module that provides %s itself', async (_, service) => {
    const server = await serverOf({ 'db.host': 'served' });
    const reader = { provide: 'db', inject: [service], useFactory: (config) => ({ ...config.get('db') }) };
    const own = { module: class Own {}, providers: [service, reader] };
    const load = [() => ({ db: { port: 1 } }), configServer()];
    const { app, warnings } = await start(load, [own]);
    expect([app.get('db'), warnings]).toEqual([{ host: 'served', port: 1 }, []]);
    server.readStatus = 401;
    await expect(start(load, [own])).rejects.toThrow('401');
  });

  it('warns of a subclass of ConfigService that cannot be made to wait', async () => {
    await serverOf({});
    class Typed extends ConfigService {
      @Inject('extra') extra: unknown;
    }
    const providers = [Typed, { provide: 'extra', useValue: 1 }];
    const { app, warnings } = await start(undefined, [{ module: class Own {}, providers }]);
    expect([app.get(Typed).extra, warnings]).toEqual([1, [expect.stringMatching(/^Typed does not wait/)]]);
  });

  it('warns once when a refresh skips a key that a lazy forFeature() has replaced', async () => {
    const server = await serverOf({ 'db.host': 'a', n: 0 });
    const { app, config, warnings } = await start();
    @Module({ imports: [ConfigModule.forFeature(registerAs('db', () => ({ host: 'lazy' })))] })
    class Lazy {}
    await app.get(LazyModuleLoader).load(() => Lazy);
    const counts: number[] = [];
    for (const [at, host] of ['a', 'b', 'c'].entries()) {
      server.serve({ 'db.host': host, n: at + 1 });
      await soon(() => expect(config.get('n')).toBe(at + 1));
      counts.push(warnings.length);
    }
    expect([config.get('db.host'), counts]).toEqual(['lazy', [0, 1, 1]]);
    expect(warnings[0]).toMatch(/changed db\.host.*forFeature/);
  });

  it('keeps what the app has set until the server changes that key', async () => {
    const server = await serverOf({ 'a.x': 1, 'a.y': 1 });
    const { config } = await start();
    cleanUps.push(() => delete process.env['a.x']);
    config.set('a.x', 9);
    server.serve({ 'a.x': 1, 'a.y': 2 });
    await soon(() => expect(config.get('a')).toEqual({ x: 9, y: 2 }));
    server.serve({ 'a.x': 3, 'a.y': 2 });
    await soon(() => expect(config.get('a.x')).toBe(3));
  });

  it('can have a namespace, whose injected object is refreshed too', async () => {
    const server = await serverOf({ 'a.b': 1 });
    const remote = registerAs('remote', configServer());
    const { app, config, events } = await start([], [ConfigModule.forFeature(remote)]);
    server.serve({ 'a.b': 2 });
    await soon(() => expect(events).toEqual([['remote.a.b', 1, 2]]));
    expect([config.get('remote.a.b'), app.get(remote.KEY).a.b, config.get('a')]).toEqual([2, 2, undefined]);
  });

  it('can be in load twice, and refreshes both', async () => {
    const server = await serverOf({ a: 1 });
    const { config, warnings } = await start([configServer(), registerAs('remote', configServer())]);
    server.serve({ a: 2 });
    await soon(() => expect([config.get('a'), config.get('remote.a')]).toEqual([2, 2]));
    expect(warnings).toEqual([]);
  });

  it('survives a subscriber that throws', async () => {
    const server = await serverOf({ a: 1, b: 1 });
    const { config, warnings } = await start();
    const later: unknown[] = [];
    config.changes$.subscribe(() => {
      throw new Error('my bug');
    });
    config.changes$.subscribe(({ path }) => later.push(path));
    server.serve({ a: 2, b: 2 });
    await soon(() => expect(later).toEqual(['a', 'b']));
    expect(warnings).toEqual(['A subscriber of changes$ failed on a: my bug']);
  });

  it('serves two apps from one loader, each until it closes', async () => {
    const server = await serverOf({ a: 1 });
    const load = [configServer()];
    const [first, second] = [await start(load), await start(load)];
    await soon(() => expect(server.streams.size).toBe(2));
    await first.app.close();
    server.serve({ a: 2 });
    await soon(() => expect([second.config.get('a'), server.streams.size]).toEqual([2, 1]));
    expect(first.config.get('a')).toBe(1);
  });

  it('does not follow when refresh is off, or when another function calls it', async () => {
    const server = await serverOf({ a: 1, unread: '${NO_SUCH_VALUE}' });
    const off = await start([configServer({ muster: { config: { refresh: false } } })]);
    const wrapped = await start([async () => ({ ...(await configServer()()) })]);
    const following = await start();
    server.serve({ a: 2 });
    await soon(() => expect(following.config.get('a')).toBe(2));
    expect([off.config.get('a'), wrapped.config.get('a'), server.streamsAsked]).toEqual([1, 1, 1]);
    expect([off.warnings, wrapped.warnings]).toEqual([[], [expect.stringContaining('does not refresh')]]);
  });
});

describe.each([
  [
    'a discovery client',
    (options) => DiscoveryClientModule.forRoot({ ...options, eureka: { client: { enabled: false } } }),
  ],
  [
    'a registry',
    (options) =>
      RegistryServerModule.forRoot({
        ...options,
        eureka: { client: { registerWithEureka: false, fetchRegistry: false } },
      }),
  ],
])('configServer() beside %s', (_, muster) => {
  it("changes none of Muster's settings, and asks the server only once", async () => {
    const served = {
      'x.escaped': '\\${x.plain}',
      'x.plain': 'served',
      'x.early': 'served',
      'x.unread': '${NO_SUCH_VALUE}',
    };
    const server = await serverOf(served);
    setVariable('SPRING_APPLICATION_NAME', 'orders');
    const load = [() => ({ x: { early: 'host' } }), configServer()];
    const { app, config, warnings } = await start(load, [muster({})]);
    const settings = app.get(Configuration);
    expect(['x.escaped', 'x.plain', 'x.early'].map((key) => settings.get(key))).toEqual([
      '${x.plain}',
      'served',
      'host',
    ]);
    expect([config.get('x.escaped'), server.reads.length]).toEqual(['${x.plain}', 1]);
    expect(warnings.join()).not.toContain('configServer()');
  });

  it("follows the loader's options, unless it has a namespace", async () => {
    const server = await serverOf({ 'spring.security.user.password': 'served' });
    delete process.env.SPRING_CONFIG_IMPORT;
    const loader = () => configServer({ spring: { config: { import: `configserver:${server.url}` } } });
    const passwordWith = async (load) =>
      (await start([load], [muster({})])).app.get(Configuration).get('spring.security.user.password');
    expect([await passwordWith(loader()), server.reads.length]).toEqual(['served', 1]);
    expect(await passwordWith(registerAs('remote', loader()))).toBeUndefined();
  });

  it.each([
    ['in load', (loader) => loader],
    ['called by another function', (loader) => () => loader()],
  ])('hides what a loader %s has decrypted', async (how, wrap) => {
    const encrypt = { key: 'a key' };
    const secret = cipherOf(loadConfiguration({ env: {}, options: { encrypt } }))!.encrypt(`plain ${how}`);
    await serverOf({ 'x.host': `{cipher}${secret}` });
    setVariable('ENCRYPT_KEY', encrypt.key);
    const settings = (await start([wrap(configServer())], [muster({})])).app.get(Configuration);
    const handedBack = loadConfiguration({ env: {}, options: { 'x.host': `plain ${how}` } });
    for (const each of [settings, handedBack]) {
      expect(each.get('x.host')).toBe(`plain ${how}`);
      expect(each.invalid('x.host', `plain ${how} is wrong`).message).not.toContain('plain');
    }
  });

  it('starts with metadata that the server could not decrypt, unless it is a secret', async () => {
    const server = await serverOf({ 'invalid.eureka.instance.metadata-map.k': '<n/a>' });
    const { warnings } = await start(undefined, [muster({})]);
    expect(warnings).toContainEqual(expect.stringMatching(/metadata-map\.k.*could not decrypt/));
    server.serve({ 'invalid.eureka.instance.metadata-map.password': '<n/a>' });
    await expect(start(undefined, [muster({})])).rejects.toThrow('could not decrypt');
  });

  it('warns when the two ask for different things', async () => {
    await serverOf({});
    const { warnings } = await start(undefined, [
      muster({ spring: { cloud: { config: { label: 'next' } } } }),
    ]);
    expect(warnings).toContainEqual(expect.stringContaining('ask the Config Server with different settings'));
  });
});
