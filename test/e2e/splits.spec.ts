import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { muster } from '../support/command.js';
import { closeRegistries, startRegistry } from '../support/registry-app.js';
import { RegistryHttp } from '../support/registry-http.js';
import { closeStubs, stubServer } from '../support/stub-servers.js';

const TOKENS = [
  { name: 'ops', token: 'of-ops', roles: 'read,register,operate' },
  { name: 'viewer', token: 'of-viewer', roles: 'read,register' },
  { name: 'shop', token: 'of-shop', roles: 'operate', apps: 'cart' },
];
const OUT = 'OUT_OF_SERVICE';
let registry: RegistryHttp;
let app: string;
let count = 0;

const as = (name: string) => new RegistryHttp(registry.url, { authorization: `Bearer of-${name}` });
const cli = (line: string, url = registry.url) =>
  muster([...line.split(' '), '--url', url], { MUSTER_CLIENT_TOKEN: 'of-ops' });
const byVersion = (...percents: unknown[]) => ({
  key: 'version',
  groups: percents.map((percent, index) => ({ value: `${index + 1}`, percent })),
});
/** Returns the statuses of the instances `1a`, `1b` and `2a`, in a list that the registry serves. */
async function statuses(path = 'apps') {
  const listed = await registry.listed(path);
  return ['1a', '1b', '2a'].map((id) => listed[`${app}/${id}`]);
}

beforeAll(async () => {
  const keys = TOKENS.flatMap((token, n) =>
    Object.entries(token).map(([key, value]) => [`muster.security.tokens[${n}].${key}`, value]),
  );
  const { url } = await startRegistry({ keys: Object.fromEntries(keys) });
  registry = new RegistryHttp(url, { authorization: 'Bearer of-ops' });
});
beforeEach(async () => {
  count++;
  app = `ORDERS${count}`;
  for (const id of ['1a', '1b', '2a'])
    await registry.register(app, id, { metadata: { version: id[0], rack: id[1] } });
});
afterEach(closeStubs);
afterAll(closeRegistries);

describe('the routes of splits', () => {
  it("take a group at 0 % out of every list, and report the split's sizes and author", async () => {
    await registry.send('PUT', `muster/splits/${app.toLowerCase()}`, byVersion(100, 0));
    for (const path of ['apps', 'apps/delta', `vips/${app.toLowerCase()}`])
      expect(await statuses(path)).toEqual(['UP', 'UP', OUT]);
    expect(await registry.json(`muster/splits/${app}`)).toEqual({
      app,
      key: 'version',
      groups: [
        { value: '1', percent: 100, instances: 2, up: 2 },
        { value: '2', percent: 0, instances: 1, up: 1 },
      ],
      others: { instances: 0, up: 0 },
      author: 'ops at 127.0.0.1',
      setAt: expect.any(Number),
      warnings: [],
    });
    expect((await registry.send('DELETE', `muster/splits/${app}`)).text).toBe('{"cleared":true}');
    expect(await statuses('apps/delta')).toEqual(['UP', 'UP', 'UP']);
    expect(await registry.status('GET', `muster/splits/${app}`)).toBe(404);
  });

  it.each([
    [byVersion(90, 20), 400, 'sum to 110'],
    [byVersion(33.33, 33.33, 33.33), 400, 'sum to 99.99'],
    [byVersion(110, -10), 400, 'from 0 to 100'],
    [byVersion('90', '10'), 400, 'must be a number'],
    [byVersion(99.999, 0.001), 400, 'two decimals'],
    [byVersion(), 400, '1 to 20 groups'],
    [{ ...byVersion(100), key: 'a\nb' }, 400, 'one line'],
    [{ ...byVersion(100), key: 'muster.split' }, 400, 'cannot be the key'],
    [{ key: 'version', groups: [...byVersion(50).groups, ...byVersion(50).groups] }, 400, 'named twice'],
    [[], 400, 'A split is an object'],
    [byVersion(0, 0, 100), 409, 'with version=3 is UP'],
    [{ ...byVersion(100), key: 'constructor' }, 409, 'no instance to call'],
  ])('refuse %j, and keep the split in force', async (split, status, reason) => {
    await registry.send('PUT', `muster/splits/${app}`, byVersion(0, 100));
    const answer = await registry.send('PUT', `muster/splits/${app}`, split);
    expect([answer.status, answer.text]).toEqual([status, expect.stringContaining(reason)]);
    expect(await statuses()).toEqual([OUT, OUT, 'UP']);
  });

  it('need the role operate for the application', async () => {
    await registry.register('CART', 'c', { metadata: { version: '1' } });
    const tries = (name: string, target: string) =>
      Promise.all([
        as(name).status('PUT', `muster/splits/${target}`, byVersion(100)),
        as(name).status('DELETE', `muster/splits/${target}`),
        as(name).status('GET', 'muster/splits'),
      ]);
    expect(await tries('viewer', app)).toEqual([403, 403, 200]);
    expect(await tries('shop', app)).toEqual([403, 403, 403]);
    expect(await tries('shop', 'cart')).toEqual([200, 200, 403]);
    const clear = (target: string) =>
      muster(['split', target, '--clear', '--url', registry.url], { MUSTER_CLIENT_TOKEN: 'of-shop' });
    expect(await clear(app)).toMatchObject({ code: 4, stderr: expect.stringContaining('needs operate') });
    for (let time = 0; time < 2; time++) expect((await clear('cart')).code).toBe(0);
  });
});

describe('muster split', () => {
  it('sets, shows and clears a split', async () => {
    const set = await cli(`split ${app} version=1:90% version=3:10`);
    expect(set.stdout).toMatch(
      /version=1 +90% +2 +2\nversion=3 +10% +0 +0\n\(no group\) +- +1 +1\n.* by ops at/,
    );
    expect(set.stderr).toMatch(/version=3 has no instance that is UP.*\n.*1 instance is in no group/);
    expect(JSON.parse((await cli(`split ${app} --json`)).stdout).groups[0].percent).toBe(90);
    expect((await cli(`instances ${app}`)).stdout).toContain(`${OUT} (split)`);
    expect((await cli(`split ${app} --clear`)).code).toBe(0);
    expect(await cli(`split ${app} --json`)).toEqual({
      code: 0,
      stdout: 'null\n',
      stderr: `${app} has no split.\n`,
    });
  });

  it.each([
    ['split APP version=1:90 version=2:5', 2, 'sum to 95'],
    ['split version=1:100', 2, 'Name the service'],
    ['split APP version=1:90,version=2:10', 2, 'several groups'],
    ['split APP version=1', 2, '<key>=<value>:<percent>'],
    ['split APP version=1:50 rack=a:50', 2, 'one key'],
    ['split APP version=1:100 --clear', 2, 'not both'],
    ['split APP version=1:0 version=9:100', 1, 'would leave no instance'],
    ['split APPx version=1:100', 3, 'The nearest name is'],
    ['split APPx --clear', 3, 'The nearest name is'],
  ])('refuses "%s"', async (line, code, reason) => {
    expect(await cli(line.replace('APP', app))).toEqual({
      code,
      stdout: '',
      stderr: expect.stringContaining(reason),
    });
    expect(await statuses()).toEqual(['UP', 'UP', 'UP']);
  });

  it.each(['', ' version=1:100', ' --clear'])('says so if the registry has no splits (%s)', async (rest) => {
    const { url } = await stubServer((_, response) => response.writeHead(404).end());
    const { code, stderr } = await cli(`split ${app}${rest}`, url);
    expect([code, stderr]).toEqual([1, expect.stringContaining('offers no splits')]);
  });

  it('lets drain and restore work on an instance that it holds out, and leaves no override UP behind', async () => {
    await cli(`split ${app} version=1:100 version=2:0`);
    expect((await cli(`drain ${app} 2a`)).code).toBe(0);
    const { code, stderr } = await cli(`restore ${app} 2a`);
    expect([code, stderr]).toEqual([1, expect.stringContaining('gives it no share')]);
    await cli(`split ${app} --clear`);
    expect((await registry.json(`apps/${app}/2a`)).instance).toMatchObject({
      status: 'UP',
      overriddenStatus: 'UNKNOWN',
    });
  });

  it('is not carried over by an import, which says so', async () => {
    await cli(`split ${app} version=1:100 version=2:0`);
    const folder = mkdtempSync(join(tmpdir(), 'muster-split-'));
    writeFileSync(join(folder, 'fleet.json'), (await cli(`instances ${app} --json`)).stdout);
    const target = await startRegistry();
    const { stderr } = await muster(['import', 'fleet.json', '--url', target.url], {}, folder);
    rmSync(folder, { recursive: true });
    expect(stderr).toContain(`${app} has a split, which is not imported`);
    expect(Object.values(await target.listed())).toEqual(['UP', 'UP', 'UP']);
  });
});

describe("a Kubernetes label's key", () => {
  it('works in a split, in --where, in XML and in the metrics', async () => {
    const key = 'app.kubernetes.io/version';
    for (const id of ['1a', '1b', '2a'])
      await registry.register(app, id, { metadata: { [key]: `${id[0]}.0` } });
    expect((await cli(`split ${app} ${key}=1.0:100 ${key}=2.0:0`)).code).toBe(0);
    expect(await statuses()).toEqual(['UP', 'UP', OUT]);
    const { stdout } = await cli(`instances ${app} --where ${key}=2.0 --json`);
    expect(JSON.parse(stdout).map((it) => it.instanceId)).toEqual(['2a']);
    const get = async (path: string) =>
      (await fetch(new URL(path, registry.url), { headers: { authorization: 'Bearer of-ops' } })).text();
    expect(await get(`apps/${app}/2a`)).toContain('<app.kubernetes.io_.002fversion>2.0<');
    expect(await get('/actuator/prometheus')).toContain(`application="${app}",group="${key}=1.0"} 100`);
  });
});

describe('--where', () => {
  it('selects by exact values, all of which must match', async () => {
    await registry.register(app, '10a', { metadata: { version: '10' } });
    const ids = async (line: string) =>
      JSON.parse((await cli(`${line} --json`)).stdout).map((it) => it.instanceId);
    expect(await ids(`instances ${app} --where version=1`)).toEqual(['1a', '1b']);
    expect(await ids(`drain ${app} --where version=1`)).toEqual(['1a', '1b']);
    expect(await ids(`restore ${app} --where version=1 --where rack=b`)).toEqual(['1b']);
    expect(await ids(`evict ${app} --where version=2`)).toEqual(['2a']);
    expect(await statuses()).toEqual([OUT, 'UP', undefined]);
  });

  it.each([
    ['drain APP', 2],
    ['drain APP 1a --where version=1', 2],
    ['evict APP --where version', 2],
    ['evict APP --where version=9', 3],
    ['evict APP --where missing=', 3],
    ['drain APPx --where version=1', 3],
    ['instances APP --where version=9', 0],
  ])('"%s" changes nothing and exits with %i', async (line, code) => {
    expect(await cli(line.replace('APP', app))).toMatchObject({ code, stdout: '' });
    expect(await statuses()).toEqual(['UP', 'UP', 'UP']);
  });
});
