import { describe, expect, it } from '@jest/globals';
import { ConfigService } from '@nestjs/config';
import { loadConfiguration } from '#config';
import { withFiles } from '../../../../test/support/configuration-folder.js';
import { buildTree } from './build-tree.js';
import { ServedValues } from './served-values.js';

/** The sources are `strong` and then `weak`, with the environment between them. */
function treeOf(weak: object, env = {}, strong = {}, files = {}) {
  return withFiles(files, (cwd) =>
    buildTree(loadConfiguration({ options: strong, env, defaults: weak, cwd }).list().sources),
  );
}

function configOf(...sources: Parameters<typeof treeOf>) {
  const store = {};
  new ServedValues(store).replace(treeOf(...sources));
  return new ConfigService(store);
}

describe('the values of configServer()', () => {
  it('are maps, lists, numbers and booleans', () => {
    const config = configOf({
      'a.b': 1,
      'a.on': true,
      'a.text': '2',
      'list[0].x': 'x',
      'list[1].x': '${a.b}',
    });
    expect(config.get('a')).toEqual({ b: 1, on: true, text: '2' });
    expect([config.get('a.b'), config.get('list'), config.get('list[1].x')]).toEqual([
      1,
      [{ x: 'x' }, { x: '1' }],
      '1',
    ]);
  });

  it('have the types of a local YAML file, unless a number would change', () => {
    const files = { 'application.yml': 'a: {port: 80, tls: off, quoted: "80", version: 1.10, code: 007}' };
    expect(configOf({}, {}, {}, files).get('a')).toEqual({
      port: 80,
      tls: false,
      quoted: '80',
      version: '1.10',
      code: '007',
    });
  });

  it('are overridden by variables, which keep the type and add no key', () => {
    const env = {
      DB_POOL_SIZE: '20',
      DB_CACHE: 'Off',
      DB_MAXIDLE: 'none',
      DB_OTHER: 'x',
      DB: 'x',
      HOSTNAME: 'pod',
    };
    const config = configOf({ 'db.pool-size': 5, 'db.cache': true, 'db.maxIdle': 1, 'host.name': 'h' }, env);
    expect(config.get('db')).toEqual({ 'pool-size': 20, cache: false, maxIdle: 'none' });
    expect(config.get('host.name')).toBe('h');
  });

  it.each([
    ['a stronger list', {}, { 'ports[0]': 9 }, [9]],
    ['an empty list', {}, { ports: '' }, []],
    ['a variable with commas', { PORTS: '7, 8' }, {}, [7, 8]],
    ['variables with indexes', { PORTS_0: '7' }, {}, [7]],
  ])('take a list whole from %s', (_, env, strong, expected) => {
    expect(configOf({ ports: [1, 2, 3] }, env, strong).get('ports')).toEqual(expected);
  });

  it('spell the fields of a list from variables as the list that it replaces does', () => {
    const weak = { pools: [{ 'max-size': 1, host: 'a' }, { 'max-size': 2 }] };
    expect(configOf(weak, { POOLS_0_MAX_SIZE: '3', POOLS_0_NEW: 'n' }).get('pools')).toEqual([
      { 'max-size': 3, new: 'n' },
    ]);
  });

  it('refuse a list of which a stronger source sets only a later item', () => {
    const config = configOf({ a: { hosts: ['a', 'b'] } }, { A_HOSTS_1: 'c' });
    expect(() => config.get('a.hosts')).toThrow(/A_HOSTS_1.*whole list/);
  });

  it('make a map of numbers that do not count up from 0', () => {
    const config = configOf({ 'pages[404]': 'gone', 'pages[4294967294]': 'x' }, {}, { 'pages[500]': 'oops' });
    expect(config.get('pages')).toEqual({ 404: 'gone', 500: 'oops', 4294967294: 'x' });
  });

  it('can be read in kebab case and camel case, and are listed once', () => {
    const config = configOf({ 'my-app.pool-size': 1, 'my-app.maxIdle': 2 }, {}, { 'myApp.pool_size': 3 });
    const keys = ['my-app.pool-size', 'myApp.poolSize', 'myApp.pool_size', 'my-app.max-idle'];
    expect(keys.map((key) => config.get(key))).toEqual([3, 3, 3, 2]);
    expect(Object.keys(config.get('myApp'))).toEqual(['pool-size', 'maxIdle']);
  });

  it('keep the entries that one source spells differently', () => {
    expect(configOf({ 'users.Bob': 1, 'users.bob': 2 }).get('users')).toEqual({ Bob: 1, bob: 2 });
  });

  it('put the keys below a value beside it', () => {
    const config = configOf({ 'level.com': 'INFO', 'level.com.acme': 'WARN', 'level.com.acme.db': 'DEBUG' });
    expect(config.get('level')).toEqual({ com: 'INFO', 'com.acme': 'WARN', 'com.acme.db': 'DEBUG' });
    expect([config.get('level.com'), config.get('level.com.acme.db')]).toEqual(['INFO', 'DEBUG']);
  });

  it('do not take an empty heading for a value', () => {
    expect(configOf({ 'db.host': 'h', db: '' }, { DB: 'x' }).get('db')).toEqual({ host: 'h' });
  });

  it('keep a name in brackets whole', () => {
    const config = configOf({ 'hosts[a.com].port': 1, 'hosts.a.com.port': 2 });
    expect(config.get('hosts')).toEqual({ 'a.com': { port: 1 }, a: { com: { port: 2 } } });
    expect([config.get('hosts[a.com].port'), config.get('hosts.a.com.port')]).toEqual([1, 2]);
  });

  it('never reach a prototype, and leave out a key of endless depth', () => {
    const keys = ['__proto__.bad', 'a.__proto__.bad', 'a.constructor.prototype.bad', `a${'.a'.repeat(9000)}`];
    const config = configOf(Object.fromEntries(keys.map((key) => [key, 1])));
    expect(JSON.stringify(config.get('a'))).toBe('{"constructor":{"prototype":{"bad":1}}}');
    expect('bad' in {}).toBe(false);
  });

  it('throw only for the reader of a key that cannot be resolved', () => {
    const config = configOf({ 'db.password': '${PASSWORD}', 'db.host': 'h', 'keys[0]': '${KEY}' });
    expect(config.get('db.host')).toBe('h');
    expect(() => config.get('db.password', 'fallback')).toThrow(/Cannot resolve db.password.*PASSWORD/);
    expect(() => ({ ...config.get('db') })).toThrow(/Cannot resolve/);
    expect(() => config.get('keys').join()).toThrow(/Cannot resolve/);
  });

  it('follow a key that changes its shape or spelling, and leave nothing behind', () => {
    const store = {};
    const values = new ServedValues(store);
    const shapes = [
      { 'a.b-c': 1 },
      { 'a.bC': 1 },
      { 'a.bC.d': 1 },
      { 'a.bC': 2, 'a.bC.d': 3 },
      { a: [1] },
      { 'a.x': '${X}' },
      { 'a.x': 1 },
      {},
    ];
    for (const shape of shapes) {
      const fresh = {};
      new ServedValues(fresh).replace(treeOf(shape));
      values.replace(treeOf(shape));
      expect(described(store)).toEqual(described(fresh));
    }
    expect(store).toEqual({});
  });
});

/** Describes every field, including those that are not enumerable and those that throw. */
function described(value: unknown): unknown {
  if (typeof value !== 'object') return value;
  const fields = Object.entries(Object.getOwnPropertyDescriptors(value));
  return Object.fromEntries(
    fields.map(([name, field]) => [name, [field.enumerable, described(field.value)]]),
  );
}
