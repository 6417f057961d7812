import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { Configuration } from '#config';
import { readConfiguration } from '#config-client';
import { DiscoveryClientModule } from '#discovery-client';
import { InMemoryDiscoveryClient, overrideDiscovery } from '#discovery-client/testing/index';
import { loadServerConfiguration, RegistryServerModule } from '#registry-server';
import { muster } from '../support/command.js';
import { withFiles } from '../support/configuration-folder.js';
import { freePort } from '../support/processes.js';
import { closeRegistries, collectingLogger, startRegistry } from '../support/registry-app.js';
import { serving } from '../support/stub-config-server.js';
import { answering, closeStubs, stubServer } from '../support/stub-servers.js';

const PASSWORD = 'spring.security.user.password';
const LOCKED = serving({ 'registry.yml': { [PASSWORD]: 'hunter2' } });
const importOf = (server, prefix = '') => ({
  spring: { config: { import: `${prefix}configserver:${server.origin}` } },
});
const inFolder = (settings: object, ...args: string[]) =>
  withFiles({ 'application.yml': JSON.stringify(settings) }, (cwd) => muster(args, {}, cwd));

afterEach(async () => {
  await closeRegistries();
  await closeStubs();
});

describe('an embedded registry', () => {
  const compile = (options: object, logs: string[] = []) =>
    Test.createTestingModule({ imports: [RegistryServerModule.forRoot(options)] })
      .setLogger(collectingLogger(logs))
      .compile();

  it('takes its login from a Config Server', async () => {
    const app = (await compile(importOf(await stubServer(LOCKED)))).createNestApplication();
    await app.listen(0, '127.0.0.1');
    const { status } = await fetch(`${await app.getUrl()}/eureka/apps`, { headers: { connection: 'close' } });
    await app.close();
    expect(status).toBe(401);
  });

  it('does not start without a required one, and warns without an optional one', async () => {
    const server = await stubServer(answering(503));
    await expect(compile(importOf(server))).rejects.toThrow('It is required');
    const logs = [];
    const app = (await compile(importOf(server, 'optional:'), logs)).createNestApplication();
    await (await app.init()).close();
    expect(logs).toContainEqual(expect.stringContaining('a login may be among them'));
  });

  it.each([
    { [`invalid.${PASSWORD}`]: '<n/a>' },
    { 'invalid.security.user.password': '<n/a>' },
    { 'invalid.muster.security.users[0].password': '<n/a>', 'muster.security.users[0].name': 'a' },
    { 'invalid.registry.password': '<n/a>', [PASSWORD]: '${registry.password:changeme}' },
  ])('does not start when the server could not decrypt its password: %j', async (source) => {
    const server = await stubServer(serving({ 'registry.yml': source }));
    await expect(compile(importOf(server))).rejects.toThrow('could not decrypt');
  });
});

describe('a registry that may have missed its login', () => {
  const load = (files: Record<string, string>, env = {}) =>
    withFiles(files, (cwd) => loadServerConfiguration({ cwd, env }));
  const config = (keys: object) => JSON.stringify({ 'spring.cloud.config': keys });

  it.each([
    ['application.yml', { failFast: true }, 'fail-fast requires a Config Server, but none was read'],
    ['bootstrap.yml', { profile: '${spring.profiles.active}' }, 'nothing sets ${spring.profiles.active}'],
    ['bootstrap.yml', { password: '${CFG_PW}' }, 'nothing sets ${CFG_PW}'],
  ])('does not start with a %s of %j, unless it has a login or no client', async (file, keys, reason) => {
    const files = { [file]: config({ uri: (await stubServer(answering(401))).origin, ...keys }) };
    const { message } = await load(files).catch((error) => error);
    expect([message, message]).toEqual([
      expect.stringContaining(reason),
      expect.stringContaining('would be open'),
    ]);
    await load(files, { SPRING_SECURITY_USER_PASSWORD: 'local' });
    await load(files, { SPRING_CLOUD_CONFIG_ENABLED: 'false' });
  });

  it('only warns if an optional server is down, even with an unset password', async () => {
    const keys = { uri: `http://127.0.0.1:${await freePort()}`, username: 'u', password: '${CFG_PW}' };
    expect((await load({ 'bootstrap.yml': config(keys) })).warnings([], [])).toEqual([
      expect.stringMatching(/refused the connection.*CFG_PW.*a login may be among them/),
    ]);
  });

  it.each([
    ['file:/served/application.yml', {}, 1],
    ['file:/served/my-registry.yml', {}, 1],
    ['file:/served/application.yml', { [PASSWORD]: 'shared' }, 0],
    ['file:/served/registry-prod.yml', {}, 0],
  ])('warns if %s with %j is neither its own file nor a login', async (name, source, count) => {
    const { origin } = await stubServer(serving({ [name]: source }));
    const env = { SPRING_APPLICATION_NAME: 'registry', SPRING_CONFIG_IMPORT: `configserver:${origin}` };
    expect((await load({}, env)).warnings([])).toEqual(
      Array(count).fill(expect.stringContaining('has no file')),
    );
  });
});

describe('DiscoveryClientModule', () => {
  const builder = (server) =>
    Test.createTestingModule({
      imports: [
        DiscoveryClientModule.forRoot({ ...importOf(server), eureka: { client: { enabled: false } } }),
      ],
    }).setLogger(collectingLogger([]));

  it("asks for the project's name if it has no other", async () => {
    const server = await stubServer(serving({ 'a.yml': { 'eureka.instance.hostname': 'remote' } }));
    const module = await builder(server).compile();
    const configuration = module.get(Configuration);
    await module.close();
    expect(configuration.get('eureka.instance.hostname')).toBe('remote');
    expect(server.requests.map(({ url }) => url)).toEqual([
      `/${configuration.get('spring.application.name')}/default`,
    ]);
  });

  it('reads no server under overrideDiscovery', async () => {
    const server = await stubServer(answering(503));
    await (await overrideDiscovery(builder(server), new InMemoryDiscoveryClient()).compile()).close();
    expect(server.requests).toEqual([]);
  });
});

describe('a server that is found through the registry', () => {
  const discovering = (registryUrl: string, config = {}) => ({
    env: {},
    options: {
      'eureka.client.service-url.defaultZone': registryUrl,
      'spring.cloud.config': { discovery: { enabled: true, serviceId: 'settings' }, ...config },
    },
  });

  it('is asked at its configPath with its login, if it is UP', async () => {
    const [registry, down, server] = [
      await startRegistry(),
      await stubServer(LOCKED),
      await stubServer(LOCKED),
    ];
    const at = ({ port }) => ({
      hostName: '127.0.0.1',
      vipAddress: 'settings',
      port: { $: port, '@enabled': 'true' },
    });
    const metadata = { configPath: '/config', user: 'me', password: 'pw' };
    await registry.register('SETTINGS', 'a', { ...at(down), status: 'DOWN' });
    await registry.register('SETTINGS', 'b', { ...at(server), metadata });
    const { configuration } = await readConfiguration(discovering(registry.url));
    expect(configuration.get(PASSWORD)).toBe('hunter2');
    expect(down.requests).toEqual([]);
    expect(server.requests).toMatchObject([
      { url: '/config/application/default', headers: { authorization: `Basic ${btoa('me:pw')}` } },
    ]);
  });

  it('gives way to a URL if it is not registered, unless fail-fast is set', async () => {
    const [registry, { origin: uri }] = [await startRegistry(), await stubServer(LOCKED)];
    const { configuration } = await readConfiguration(discovering(registry.url, { uri }));
    expect(configuration.get(PASSWORD)).toBe('hunter2');
    const strict = discovering(registry.url, { uri, failFast: true, retry: { enabled: false } });
    await expect(readConfiguration(strict)).rejects.toThrow('no instance that is UP');
  });

  it('is not waited for by the very registry that is starting', async () => {
    const port = await freePort();
    const config = { failFast: true, retry: { maxAttempts: 1_000_000 } };
    const inputs = {
      ...discovering(`http://127.0.0.1:${port}/eureka/`, config),
      args: [`--server.port=${port}`],
    };
    await expect(loadServerConfiguration(inputs)).rejects.toThrow('this is its only node');
  });
});

describe('a registry that is a Config Server', () => {
  /** Loads a folder that is laid out as JHipster Registry's. */
  const load = (files: Record<string, string>, ...more: object[]) =>
    withFiles(files, (cwd) => {
      const composite = [{ type: 'native', searchLocations: `file:${cwd}/central-config` }, ...more];
      const config = {
        server: { bootstrap: true, composite },
        failFast: true,
        name: 'registry',
        profile: 'dev',
      };
      writeFileSync(join(cwd, 'bootstrap.yml'), JSON.stringify({ spring: { cloud: { config } } }));
      return loadServerConfiguration({ cwd, env: {} });
    });

  it('takes its settings from its own sources, above its local files', async () => {
    const configuration = await load({
      'application.yml': `${PASSWORD}: local`,
      'central-config/application.yml': `${PASSWORD}: shared`,
      'central-config/registry-dev.yml': `${PASSWORD}: hunter2`,
    });
    expect(configuration.get(PASSWORD)).toBe('hunter2');
    expect(configuration.warnings([])).toEqual([]);
  });

  it('does not start with a broken file among them', async () => {
    await expect(load({ 'central-config/registry.yml': 'a: [hunter2' })).rejects.toThrow(
      /^(?!.*hunter2)Cannot read the registry's own settings.*registry\.yml/,
    );
  });

  it('warns of a missing folder and of a back end that Muster lacks', async () => {
    expect((await load({}, { type: 'jdbc' })).warnings([])).toEqual([
      expect.stringMatching(/does not exist.*a login may be among them/),
      expect.stringMatching(/no jdbc back end.*a login may be among them/),
    ]);
  });
});

describe('the muster command', () => {
  it("checks with the server's settings, and shows no secret", async () => {
    const server = await stubServer(LOCKED);
    const settings = {
      ...importOf(server),
      'spring.cloud.config': { password: 'hunter2', headers: { a: 'hunter2' } },
    };
    const { code, stdout, stderr } = await inFolder(settings, 'check', '--changed');
    expect(code).toBe(0);
    expect(stdout).toMatch(/user\.password +\*+ +configserver:registry\.yml/);
    expect(stdout + stderr).not.toContain('hunter2');
  });

  it.each([[[]], [['--client']]])('fails check %j after one attempt', async (args) => {
    const server = await stubServer(answering(503));
    const settings = { ...importOf(server), 'spring.cloud.config.fail-fast': true };
    expect(await inFolder(settings, 'check', ...args)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('503'),
    });
    expect(server.requests).toHaveLength(1);
  });

  it('passes a check although a key of an unused client is unresolved', async () => {
    const settings = { 'spring.cloud.config': { enabled: false, password: '${UNSET}' } };
    expect(await inFolder(settings, 'check')).toMatchObject({ code: 0 });
  });

  it('finds the registry through a server only with --config', async () => {
    const registry = await startRegistry();
    await registry.register('ORDERS', 'one');
    const server = await stubServer(
      serving({ a: { 'eureka.client.service-url.defaultZone': registry.url } }),
    );
    await muster(['apps', '--url', registry.url], { SPRING_CONFIG_IMPORT: `configserver:${server.origin}` });
    expect(server.requests).toEqual([]);
    // The folder's own URL leads nowhere, so the list can only come by way of the server.
    const settings = {
      ...importOf(server),
      'eureka.client.service-url.defaultZone': `${server.origin}/eureka/`,
    };
    expect((await inFolder(settings, 'apps', '--config', 'application.yml')).stdout).toContain('ORDERS');
  });
});
