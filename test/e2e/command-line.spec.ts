import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { encodeNodeStatus } from '#protocol';
import { selfSigned } from '../support/certificates.js';
import { muster, MusterCommand } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { anInstance } from '../support/instances.js';
import { freePort } from '../support/processes.js';
import { closeRegistries, startRegistry } from '../support/registry-app.js';
import { closeStubs, stubServer } from '../support/stub-servers.js';

const folder = mkdtempSync(join(tmpdir(), 'muster-cli-'));
const cleanUps = [];
afterEach(async () => {
  await Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp()));
  await closeRegistries();
  await closeStubs();
});
afterAll(() => rmSync(folder, { recursive: true }));

const answering = (status, body, server?) =>
  stubServer((_, response) => response.writeHead(status).end(body), server);

describe('against a registry', () => {
  let registry;
  const cli = (...args) => muster([...args, '--url', registry.url]);
  const json = async (...args) => JSON.parse((await cli(...args, '--json')).stdout);

  async function filledRegistry(keys = {}) {
    const registry = await startRegistry({ keys });
    await registry.register('ORDERS', 'orders-10', { status: 'DOWN' });
    await registry.register('ORDERS', 'orders-2', { metadata: { zone: 'a' } });
    await registry.register('CART', 'cart/1 ?');
    return registry;
  }

  beforeEach(async () => {
    registry = await filledRegistry();
  });

  it('counts applications', async () => {
    expect((await cli('apps')).stdout.split('\n')).toEqual([
      'APP     INSTANCES  UP  DOWN  STARTING  OUT_OF_SERVICE  UNKNOWN',
      'CART    1          1   0     0         0               0',
      'ORDERS  2          1   1     0         0               0',
      '',
    ]);
    expect((await json('apps'))[1]).toMatchObject({
      name: 'ORDERS',
      instances: 2,
      statuses: { UP: 1, DOWN: 1 },
    });
  });

  it('lists instances, by application and by status', async () => {
    const ids = async (...args) => (await json('instances', ...args)).map(({ instanceId }) => instanceId);
    expect(await ids()).toEqual(['cart/1 ?', 'orders-2', 'orders-10']);
    expect(await ids('orders', '--status', 'down')).toEqual(['orders-10']);
    expect((await cli('instances', 'Orders')).stdout).toMatch(
      /^ORDERS +orders-2 +UP +http:\/\/host.example:8080 +a +\d+s$/m,
    );
    expect(await cli('instances', 'ordrs', '--json')).toEqual({
      code: 0,
      stdout: '[]\n',
      stderr: 'No application ORDRS is registered. The nearest name is ORDERS.\n',
    });
  });

  it('shows the ports at which an instance takes calls, and never port 0', async () => {
    const none = { port: { $: 0, '@enabled': 'false' } };
    const cases = {
      'grpc://host.example:5000': { ...none, metadata: { gRPC_port: '5000' } },
      'tcp://[::1]:4000': { ...none, hostName: '::1', metadata: { tcpport: '4000' } },
      'grpc://host.example:8080': { metadata: { 'grpc.port': '8080' } },
      'tcp://host.example:4001': { port: { $: 80, '@enabled': 'false' }, metadata: { 'tcp-port': '4001' } },
      'http://host.example:8080,grpc://host.example:5001': { metadata: { gRPC_port: '5001' } },
      'host.example (no port)': { ...none, metadata: { gRPC_port: '0', 'tcp-port': 'many' } },
    };
    for (const [index, fields] of Object.values(cases).entries())
      await registry.register('RPC', `r${index}`, fields);
    const rows = (await cli('instances', 'rpc')).stdout.trim().split('\n').slice(1);
    expect(rows.map((row) => row.split(/ {2,}/)[3])).toEqual(Object.keys(cases));

    const shown = async (query) =>
      (await registry.json(`muster/dashboard/fleet?${query}`)).instances.items.map(({ address }) => address);
    expect(await shown('app=RPC')).toEqual(Object.keys(cases).map((each) => each.replace('http://', '')));
    expect(await shown('q=host.example:5000')).toEqual(['grpc://host.example:5000']);

    const watch = new MusterCommand(['watch', 'rpc', '--url', registry.url]);
    cleanUps.push(() => watch.close());
    await eventually(() => expect(watch.stdout).toContain('present RPC r0 UP grpc://host.example:5000\n'));
    await registry.send('PUT', 'apps/RPC/r0/metadata?gRPC_port=5002');
    await eventually(() =>
      expect(watch.stdout).toContain('grpc://host.example:5000 -> grpc://host.example:5002'),
    );
  });

  it('drains, restores and evicts', async () => {
    expect((await cli('drain', 'orders', 'orders-2', 'orders-10')).stdout).toBe(
      'ORDERS orders-2: UP -> OUT_OF_SERVICE\nORDERS orders-10: DOWN -> OUT_OF_SERVICE\n',
    );
    expect((await cli('instances', 'orders')).stdout).toContain('OUT_OF_SERVICE (override)');
    expect(await json('restore', 'orders', 'orders-10')).toEqual([
      { app: 'ORDERS', instanceId: 'orders-10', before: 'OUT_OF_SERVICE', after: 'DOWN' },
    ]);
    await cli('restore', 'orders', 'orders-2', '--status', 'starting');
    expect((await cli('evict', 'cart', 'cart/1 ?')).stdout).toBe('CART cart/1 ?: UP -> removed\n');
    expect(await registry.listed()).toEqual({ 'ORDERS/orders-2': 'STARTING', 'ORDERS/orders-10': 'DOWN' });
  });

  it('changes nothing if one id is unknown', async () => {
    expect(await cli('drain', 'orders', 'orders-2', 'order-10')).toEqual({
      code: 3,
      stdout: '',
      stderr: 'error: ORDERS has no instance order-10. The nearest id is orders-10.\n',
    });
    expect((await registry.listed())['ORDERS/orders-2']).toBe('UP');
  });

  it('keeps registered text from steering the terminal, and whole in JSON', async () => {
    const zone = '\u009b2J\n\u202eforged';
    await registry.register('CART', 'cart-2', { metadata: { zone } });
    expect((await cli('instances', 'cart')).stdout).toContain('\\u009b2J\\u000a\\u202eforged');
    const { stdout } = await cli('instances', 'cart', '--json');
    expect(stdout).toMatch(/^[ -~\n]+$/);
    expect(JSON.parse(stdout)[0].metadata.zone).toBe(zone);
  });

  it('tells a URL without /eureka from a missing instance', async () => {
    const { code, stderr } = await muster([
      'evict',
      'orders',
      'orders-2',
      '--url',
      `http://127.0.0.1:${registry.port}`,
    ]);
    expect(code).toBe(1);
    expect(stderr).toContain(`write ${registry.url} in --url`);
  });

  it('finds the registry through MUSTER_URL or a named file, and tries the next URL', async () => {
    const dead = `http://127.0.0.1:${await freePort()}/eureka/`;
    writeFileSync(join(folder, 'service.yml'), `eureka.client.service-url.defaultZone: ${registry.url}`);
    expect((await muster(['apps'], { MUSTER_URL: `${dead},${registry.url}` })).stdout).toContain('ORDERS');
    expect(
      (await muster(['apps', '--config', 'service.yml'], { MUSTER_URL: dead }, folder)).stdout,
    ).toContain('ORDERS');
    expect((await muster(['apps', '--url', dead])).stderr).toMatch(/refused the connection.*correct --url/);
  });

  it("shows a Muster node's exchanges with its peer", async () => {
    const node = await startRegistry({
      keys: {
        'eureka.client.service-url.defaultZone': registry.url,
        'eureka.client.register-with-eureka': false,
      },
    });
    await node.register('CART', 'cart-2');
    await eventually(async () =>
      expect(JSON.parse((await muster(['peers', '--json', '--url', node.url])).stdout)).toMatchObject([
        { url: registry.url, available: true, queue: 0, lastContact: expect.stringMatching(/Z$/) },
      ]),
    );
    expect((await muster(['peers', '--url', node.url])).stdout).toMatch(/eureka\/ +available +\w+ +\d+s ago/);
  });

  it('says that a lone node has no peers', async () => {
    expect(await cli('peers')).toEqual({ code: 0, stdout: '', stderr: 'This node has no peers.\n' });
  });

  it.each([
    ['Following the stream', 1],
    ['Polling', 0],
  ])('watches one application, through a restart of the registry: %s', async (feed, maxWatchers) => {
    registry = await filledRegistry({ 'muster.watch.max-watchers': maxWatchers });
    const watch = new MusterCommand(['watch', 'orders', '--interval', '0.1', '--url', registry.url]);
    cleanUps.push(() => watch.close());
    const printed = (text) => eventually(() => expect(watch.stdout).toContain(text));

    await printed('present ORDERS orders-2 UP http://host.example:8080');
    await eventually(() => expect(watch.stderr).toContain(feed));
    await registry.register('ORDERS', 'orders-3');
    await printed('added   ORDERS orders-3 UP');
    await cli('drain', 'orders', 'orders-3');
    await printed('changed ORDERS orders-3 UP -> OUT_OF_SERVICE');
    await cli('evict', 'orders', 'orders-3');
    await printed('removed ORDERS orders-3');
    expect(watch.stdout.trim().split('\n')).toHaveLength(5);

    await registry.close();
    await eventually(() => expect(watch.stderr).toContain('Still trying.'));
    await (await startRegistry({ port: registry.port })).register('ORDERS', 'orders-4');
    await printed('added   ORDERS orders-4');
    await printed('removed ORDERS orders-2');
    expect(await watch.close()).toBe(0);
  });
});

describe('credentials', () => {
  it('come from the URL or the environment, and are never printed', async () => {
    const { url, requests } = await answering(401, '');
    const results = [
      await muster(['apps', '--url', url.replace('//', '//me:hunter2${x}%40@')]),
      await muster(['watch', '--url', url], {
        MUSTER_CLIENT_USERNAME: 'me',
        MUSTER_CLIENT_PASSWORD: 'hunter2',
      }),
      await muster(['peers', '--url', url], { MUSTER_CLIENT_TOKEN: 'hunter2' }),
    ];
    expect(requests.map(({ headers }) => headers.authorization)).toEqual([
      `Basic ${btoa('me:hunter2${x}@')}`,
      `Basic ${btoa('me:hunter2')}`,
      'Bearer hunter2',
    ]);
    for (const { code, stderr } of results) {
      expect(code).toBe(4);
      expect(stderr).toContain('MUSTER_CLIENT_TOKEN');
      expect(stderr).not.toContain('hunter2');
    }
    expect((await muster(['apps', '--ulr=http://me:hunter2@registry.example'])).stderr).not.toContain(
      'hunter2',
    );
  });

  it('may be a client certificate, for a server that only --ca makes trusted', async () => {
    const { key, cert, keyFile, certFile, remove } = selfSigned('registry');
    cleanUps.push(remove);
    const server = createServer({ key, cert, ca: cert, requestCert: true });
    const { url } = await answering(200, '{"applications":{"application":[]}}', server);
    const apps = (...options) => muster(['apps', '--json', '--url', url, ...options]);

    expect(await apps()).toMatchObject({ code: 1, stderr: expect.stringContaining('check --ca and --cert') });
    expect((await apps('--ca', certFile)).code).toBe(1);
    expect(await apps('--ca', certFile, '--cert', certFile, '--key', keyFile)).toMatchObject({
      code: 0,
      stdout: '[]\n',
    });
  });

  it("are hidden in a peer's URL", async () => {
    const [a, b] = ['http://me:hunter2@a.example/eureka/', 'http://b.example/eureka/'];
    const applicationStats = { 'registered-replicas': `${a}, ${b}`, 'available-replicas': `${a},` };
    const { url } = await answering(
      200,
      encodeNodeStatus({ generalStats: {}, applicationStats, instance: anInstance() }, 'xml'),
    );
    expect(JSON.parse((await muster(['peers', '--json', '--url', url])).stdout)).toEqual([
      { url: 'http://me:******@a.example/eureka/', available: true },
      { url: b, available: false },
    ]);
  });
});

describe('check', () => {
  it('prints values with their sources, and warnings', async () => {
    writeFileSync(
      join(folder, 'application.yml'),
      'eureka.client.service-url.defaultZone: http://me:hunter2@peer.example:${server.port}/eureka/\neureka.server.disable-detla: on',
    );
    const { code, stdout, stderr } = await muster(
      ['check', '--server.port', '9000', '--changed'],
      {},
      folder,
    );
    expect(code).toBe(0);
    expect(
      stdout
        .trim()
        .split('\n')
        .map((line) => line.split(/ {2,}/)),
    ).toEqual([
      ['KEY', 'VALUE', 'SOURCE'],
      [
        'eureka.client.service-url.defaultZone',
        'http://me:******@peer.example:9000/eureka/',
        'application.yml:1',
      ],
      ['server.port', '9000', 'the command line'],
    ]);
    expect(stderr).toMatch(/^warning: Unknown key .* The nearest key is eureka.server.disable-delta\.$/m);
    const { values } = JSON.parse((await muster(['check', '--json'], {}, folder)).stdout);
    expect(values).toContainEqual({ key: 'server.port', value: '8761', source: 'default' });
  });

  it("points to --client in a Nest app's folder", async () => {
    const app = mkdtempSync(join(folder, 'app-'));
    expect((await muster(['check'], {}, app)).stderr).toBe('');
    writeFileSync(join(app, 'package.json'), '{ "dependencies": { "@nestjs/core": "^12.0.0" } }');
    expect((await muster(['check'], {}, app)).stderr).toContain('add --client');
  });

  it.each([
    ['--spring.security.user.name=me', /password/],
    ['--server.ssl.key-store=missing.p12', /missing.p12/],
    ['--server.port=http', /Invalid server.port "http" \(from the command line\)/],
    ['--eureka.client.service-url.defaultZone=peer:8761', /is not a registry URL/],
    ['--muster.cluster.redis.url=http://cache.example', /Invalid muster.cluster.redis.url/],
    ['--eureka.server.remote-region-urls-with-name.west=west:8761', /remote-region-urls-with-name.west/],
    ['--eureka.instance.instance-id=..', /cannot be "\.\."/],
  ])('fails on %s', async (setting, message) => {
    const { code, stderr } = await muster(['check', setting], {}, folder);
    expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
  });
});

describe('usage', () => {
  it.each([
    [[], /Usage: muster/],
    [['instance'], /Did you mean instances/],
    [['drain', 'orders'], /missing required argument 'id'/],
    [['instances', '--status', 'sleepy'], /must be one of/],
    [['apps', '--url', 'registry:8761'], /not a registry URL/],
    [['evict', 'a', 'b', '--url', ''], /The URL is empty/],
  ])('exits with 2 for %j', async (args, message) => {
    expect(await muster(args)).toEqual({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  });

  it('has help and a version', async () => {
    expect(await muster(['serve', '--help'])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('--server.port'),
    });
    expect((await muster(['--version'])).stdout).toMatch(/^\d+\.\d+\.\d+/);
  });
});
