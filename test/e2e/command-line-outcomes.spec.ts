import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { muster, MusterCommand } from '../support/command.js';
import { eventually } from '../support/eventually.js';
import { registration } from '../support/instances.js';
import { closeRegistries, startRegistry } from '../support/registry-app.js';
import { answering, closeStubs, stubServer } from '../support/stub-servers.js';

const folder = mkdtempSync(join(tmpdir(), 'muster-cli-'));
const OUT = { status: 'OUT_OF_SERVICE' };
let registry;
let app;
let count = 0;

beforeAll(async () => {
  registry = await startRegistry();
});
afterEach(closeStubs);
afterAll(closeRegistries);
afterAll(() => rmSync(folder, { recursive: true }));

const cli = (args, url = registry.url) => muster([...args, '--url', url], {}, folder);
const statusOf = async (id) => (await registry.json(`apps/${app}/${id}`)).instance.status;
const reports = (id, status, stamp) =>
  registry.register(app, id, { status, lastDirtyTimestamp: `${1_800_000_000_000 + stamp}` });

/** Registers a new application with these instances. */
async function given(instances) {
  count++;
  app = `APP${count}`;
  for (const [id, fields] of Object.entries(instances)) await registry.register(app, id, fields);
}

/** Starts a proxy to the registry. If `intercept` returns a status code, the proxy answers with that code itself. */
async function proxy(intercept) {
  const { url } = await stubServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    const path = request.url.replace('/eureka/', '');
    const own = await intercept(request.method, path);
    const { status, text } = own
      ? { status: own, text: '' }
      : await registry.send(request.method, path, body.length > 0 ? body : undefined);
    response.writeHead(status, { 'content-type': 'application/json' }).end(text);
  });
  return url;
}
const swallowingWrites = () =>
  proxy((method) => ({ GET: undefined, POST: 204, PUT: 200, DELETE: 200 })[method]);

describe.each([
  ['muster restore', async (id) => (await cli(['restore', app, id])).code, 0, 1],
  [
    "the dashboard's Put back",
    (id) =>
      registry.status('DELETE', `muster/dashboard/out-of-service/${app}?id=${id}`, undefined, {
        'x-muster-dashboard': '1',
      }),
    204,
    409,
  ],
])('%s', (_, restore, done, failed) => {
  it.each([false, true])('lets in an instance that reports OUT_OF_SERVICE (drained: %s)', async (drained) => {
    await given({ a: OUT });
    if (drained) await cli(['drain', app, 'a']);
    expect([await restore('a'), await statusOf('a')]).toEqual([done, 'UP']);
    const shown = [];
    for (const [stamp, status] of ['OUT_OF_SERVICE', 'DOWN', 'OUT_OF_SERVICE'].entries()) {
      await reports('a', status, stamp);
      shown.push(await statusOf('a'));
    }
    expect(shown).toEqual(['UP', 'DOWN', 'UP']);
  });

  it('changes nothing when it is repeated', async () => {
    await given({ a: OUT });
    await restore('a');
    const changes = [];
    registry.core.table.changes.subscribe(({ cause }) => changes.push(cause));
    expect([await restore('a'), changes]).toEqual([done, []]);
  });

  it('leaves no override on an instance that was only drained', async () => {
    await given({ a: {} });
    await cli(['drain', app, 'a']);
    expect(await restore('a')).toBe(done);
    expect((await registry.json(`apps/${app}/a`)).instance).toMatchObject({
      status: 'UP',
      overriddenStatus: 'UNKNOWN',
    });
  });

  it.each([false, true])(
    'fails for an instance that is DOWN, and does not hide that (drained: %s)',
    async (drained) => {
      await given({ a: { status: 'DOWN' } });
      if (drained) await cli(['drain', app, 'a']);
      expect([await restore('a'), await statusOf('a')]).toEqual([failed, 'DOWN']);
      await reports('a', 'UP', 1);
      expect(await statusOf('a')).toBe('UP');
    },
  );
});

describe('restore', () => {
  it('does not hide a DOWN that is reported just before its override arrives', async () => {
    await given({ a: OUT });
    const url = await proxy((method) => (method === 'PUT' ? reports('a', 'DOWN', 1) : undefined));
    expect([(await cli(['restore', app, 'a'], url)).code, await statusOf('a')]).toEqual([1, 'DOWN']);
  });

  it('restores the others, and names the one that is not UP', async () => {
    await given({ a: { status: 'STARTING' }, b: OUT });
    expect(await cli(['restore', app, 'a', 'b'])).toEqual({
      code: 1,
      stdout: `${app} a: STARTING -> STARTING\n${app} b: OUT_OF_SERVICE -> UP\n`,
      stderr: expect.stringMatching(/^error: APP\d+ a is STARTING, not UP\..*\n$/),
    });
  });

  it.each([{}, OUT])(
    'gives each status that is asked for to an instance with no override and %j',
    async (fields) => {
      await given({ a: fields });
      for (const status of ['UP', 'STARTING', 'UP', 'DOWN', 'UP'])
        expect([(await cli(['restore', app, 'a', '--status', status])).code, await statusOf('a')]).toEqual([
          0,
          status,
        ]);
    },
  );
});

describe('a command that has not done its job', () => {
  const exported = (...instances) => {
    const list = instances.map(([id, fields]) => registration(app, id, fields).instance);
    writeFileSync(join(folder, 'fleet.json'), JSON.stringify(list));
    return ['import', 'fleet.json'];
  };

  it.each([
    ['drain', {}, 'is not drained'],
    ['restore', OUT, 'is OUT_OF_SERVICE, not UP'],
    ['evict', {}, 'is still listed'],
  ])('fails when the registry says yes to %s and does nothing', async (command, fields, message) => {
    await given({ a: fields });
    expect(await cli([command, app, 'a'], await swallowingWrites())).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(message),
    });
  });

  it('says which instances it has not reached', async () => {
    await given({ a: {}, b: {}, c: {} });
    const url = await proxy((method, path) => (method === 'PUT' && path.includes('/b/') ? 403 : undefined));
    expect(await cli(['drain', app, 'a', 'b', 'c'], url)).toEqual({
      code: 4,
      stdout: `${app} a: UP -> OUT_OF_SERVICE\n`,
      stderr: expect.stringContaining('not confirmed for b, c.'),
    });
  });

  it('goes on with the others when an instance leaves meanwhile', async () => {
    await given({ a: {}, b: {} });
    const url = await proxy(async (method) => {
      if (method === 'PUT') await registry.send('DELETE', `apps/${app}/a`);
    });
    expect(await cli(['drain', app, 'a', 'b'], url)).toEqual({
      code: 3,
      stdout: `${app} b: UP -> OUT_OF_SERVICE\n`,
      stderr: expect.stringContaining('a has just left'),
    });
  });

  it('is not an import that leaves out the instances from Kubernetes, and says so', async () => {
    expect(await cli(exported(['pod:shop:k8s-0123456789', {}], ['a', {}]))).toEqual({
      code: 0,
      stdout: 'Instances registered: 1. Overrides set: 0.\n',
      stderr: expect.stringContaining('from Kubernetes are not imported (1 in this file)'),
    });
  });

  it('is not one that finds nothing to list or import', async () => {
    await given({ a: OUT });
    expect(await cli(['instances', app, '--status', 'UP'])).toEqual({
      code: 0,
      stdout: '',
      stderr: 'No instance is UP.\n',
    });
    expect((await cli(exported())).code).toBe(0);
  });

  it('is not an eviction after which the instance registers again at once', async () => {
    await given({ a: {} });
    let isRemoved = false;
    const url = await proxy(async (method) => {
      if (isRemoved) await registry.register(app, 'a');
      isRemoved ||= method === 'DELETE';
    });
    expect(await cli(['evict', app, 'a'], url)).toMatchObject({ code: 0, stdout: `${app} a: UP -> UP\n` });
  });

  it('fails when an import is not listed afterwards', async () => {
    await given({ a: {} });
    const file = exported(['a', { overriddenStatus: 'OUT_OF_SERVICE' }], ['b', {}]);
    const { code, stdout, stderr } = await cli(file, await swallowingWrites());
    expect([code, stdout]).toEqual([1, 'Instances registered: 0. Overrides set: 0.\n']);
    for (const part of ['a did not get its override', 'b is not listed', 'Only 0 of 2'])
      expect(stderr).toContain(part);
    expect((await cli(file)).code).toBe(0);
  });

  it('imports no override UP over a report of DOWN', async () => {
    await given({ a: { status: 'DOWN' } });
    const file = exported(
      ['a', { overriddenStatus: 'UP' }],
      ['b', { status: 'DOWN', overriddenStatus: 'UP' }],
    );
    expect(await cli(file)).toMatchObject({ code: 1, stderr: expect.stringContaining('Only 1 of 2') });
    expect([await statusOf('a'), await statusOf('b')]).toEqual(['DOWN', 'DOWN']);
  });

  it.each(['apps', 'instances', 'peers', 'watch', 'drain a b'])(
    'fails on a web server that is no registry: %s',
    async (line) => {
      const { url } = await stubServer(answering(200, '<html></html>', { 'content-type': 'text/html' }));
      expect((await cli(line.split(' '), url)).code).toBe(1);
    },
  );

  it('says that it watches an application which is not registered', async () => {
    const watch = new MusterCommand(['watch', 'nobody', '--url', registry.url]);
    await eventually(() => expect(watch.stderr).toContain('No application NOBODY is registered.')).finally(
      () => watch.close(),
    );
  });
});
