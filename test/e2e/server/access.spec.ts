import { connect } from 'node:net';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { ResponseCache } from '#registry-server/cache/response-cache';
import { RouteTable } from '#registry-server/http/route-table';
import { TrafficLimits } from '#registry-server/security/traffic.guard';
import { FakeClock } from '../../support/fake-clock.js';
import { registration } from '../../support/instances.js';
import { closeRegistries, FASTIFY, type RegistryApp, startRegistry } from '../../support/registry-app.js';
import { RegistryHttp } from '../../support/registry-http.js';

const PASSWORD = 'p@ss!:%/é';
const ROLES = ['read', 'register', 'operate', 'peer'];
const basic = (pair: string, encoding?: BufferEncoding) =>
  `Basic ${Buffer.from(pair, encoding).toString('base64')}`;

afterAll(closeRegistries);

describe('with login on', () => {
  let registry: RegistryApp;
  const as = (authorization: string) => new RegistryHttp(registry.url, { authorization });

  /** Returns the status without waiting for the body, since one route streams for ever. */
  async function statusOf(method: string, path: string, authorization?: string) {
    const headers = {
      'x-netflix-discovery-replication': 'true',
      'x-muster-dashboard': '1',
      ...(authorization && { authorization }),
    };
    const response = await fetch(new URL(path, registry.url), { method, headers, redirect: 'manual' });
    await response.body?.cancel();
    return response.status;
  }

  beforeAll(async () => {
    const tokens = ROLES.flatMap((role, n) =>
      Object.entries({ name: role, token: `token-of-${role}`, roles: role }).map(([key, value]) => [
        `muster.security.tokens[${n}].${key}`,
        value,
      ]),
    );
    registry = await startRegistry({
      keys: {
        'spring.security.user.name': 'admin',
        'spring.security.user.password': PASSWORD,
        'muster.security.users[0].name': 'cart',
        'muster.security.users[0].password': '{noop}cart-secret',
        'muster.security.users[0].roles': 'read,register,operate',
        'muster.security.users[0].apps': 'cart',
        ...Object.fromEntries(tokens),
      },
    });
  });

  it('every route but health refuses no, wrong and too weak credentials', async () => {
    const { routes } = registry.app.get(RouteTable);
    const platform = registry.app.getHttpAdapter().getInstance();
    const mounted = FASTIFY
      ? routes
          .map(({ method, path }) => ({ method, url: `/eureka/${path}` }))
          .filter((it) => platform.hasRoute(it))
          .map(({ url }) => url)
      : platform.router.stack.flatMap(({ route }) => route?.path ?? []);
    // With no source of configuration, the Config Server's controller is mounted and answers nothing.
    const serving = mounted.filter((url) => url !== '/eureka/muster/config');
    expect(serving.sort()).toEqual(routes.map(({ path }) => `/eureka/${path}`).sort());

    for (const { method, path, access } of routes) {
      const url = path.replace(/:\w+/g, 'x');
      if (access === 'open') {
        expect([method, path]).toEqual(['GET', expect.stringContaining('health')]);
        continue;
      }
      // A failure report is the only write that a reader may make, since it changes nothing by itself.
      expect(method !== 'GET' && access === 'read').toBe(path === 'muster/failure-reports');
      for (const wrong of [
        undefined,
        basic('admin:wrong'),
        basic(`root:${PASSWORD}`),
        'Bearer wrong',
        'Basic',
      ]) {
        expect([method, path, await statusOf(method, url, wrong)]).toEqual([method, path, 401]);
      }
      const enough = ['peer', ...(access === 'withdraw' ? ['register', 'operate'] : [access])];
      for (const role of ROLES) {
        const refused = [401, 403].includes(await statusOf(method, url, `Bearer token-of-${role}`));
        expect([method, path, role, refused]).toEqual([method, path, role, !enough.includes(role)]);
      }
    }
  });

  it('no spelling of a path is open', async () => {
    await as(basic(`admin:${PASSWORD}`)).register('SECRET', 'hidden');
    const paths = [
      '/EUREKA/apps',
      '/eureka/APPS',
      '/eureka/%61pps',
      '/%65ureka/apps',
      '/eureka/apps;x',
      '/eureka//v2/apps/',
    ];
    const tricks = [
      '/actuator/health/../../eureka/apps',
      '/eureka/apps#',
      'http://127.0.0.1/eureka/apps',
      '/eureka\\apps#',
    ];
    for (const path of [
      ...paths,
      ...tricks,
      '/eureka/unknown',
      ...registry.app.get(RouteTable).aliases.keys(),
    ]) {
      if (/health(\/\w+)?$/.test(path)) continue;
      const socket = connect(registry.port, '127.0.0.1');
      socket.write(`GET ${path} HTTP/1.1\r\nHost: registry\r\nConnection: close\r\n\r\n`);
      expect([path, (await socket.toArray()).join('')]).toEqual([
        path,
        expect.stringMatching(/^HTTP\/1.1 40[014]/),
      ]);
    }
  });

  it("a password works in UTF-8 and in Spring's Latin-1, and a token is no password", async () => {
    expect(await statusOf('GET', 'apps', basic(`admin:${PASSWORD}`))).toBe(200);
    expect(await statusOf('GET', 'apps', basic(`admin:${PASSWORD}`, 'latin1'))).toBe(200);
    expect(await statusOf('GET', 'apps', basic('token-of-read'))).toBe(401);
  });

  it('a login for named apps can write to no other, nor take its VIP', async () => {
    const cart = as(basic('cart:cart-secret'));
    await cart.register('CART', 'c1');
    expect(await cart.status('PUT', 'apps/CART/c1/status?value=DOWN')).toBe(200);
    expect(await cart.send('POST', 'apps/BILLING', registration('BILLING', 'b1'))).toMatchObject({
      status: 403,
      text: '',
    });
    expect(await cart.status('DELETE', 'apps/SECRET/hidden')).toBe(403);
    expect(
      await cart.status('POST', 'apps/CART', registration('CART', 'c2', { vipAddress: 'cart, billing' })),
    ).toBe(400);
    expect(await cart.listed('apps')).not.toHaveProperty(['CART/c2']);
  });

  it('the replication header means nothing without the peer role', async () => {
    await as('Bearer token-of-register').register('A', 'i');
    expect(await statusOf('PUT', 'apps/A/i?lastDirtyTimestamp=1', 'Bearer token-of-register')).toBe(200);
    expect(await statusOf('PUT', 'apps/A/i?lastDirtyTimestamp=1', 'Bearer token-of-peer')).toBe(409);
  });

  it('rejections are logged, and no secret is logged or shown', async () => {
    await statusOf('GET', 'apps', basic('admin:wrong'));
    const shown = [...registry.logs, (await as('Bearer token-of-read').send('GET', 'status')).text].join(
      '\n',
    );
    expect(shown).toMatch(/Refused .*the credentials are wrong/);
    expect(shown).not.toMatch(/p@ss|cart-secret|token-of|admin:wrong/);
  });
});

describe('a login that cannot work stops the start', () => {
  const user = { 'muster.security.users[0].name': 'a', 'muster.security.users[0].password': 'hunter2' };
  it.each([
    [{ 'spring.security.user.name': 'admin' }, /spring.security.user.password.*must be set/],
    [{ 'spring.security.user.password': '' }, /spring.security.user.password.*must be set/],
    [{ 'spring.security.user.password': '{bcrypt}hunter2' }, /bcrypt hash/],
    [{ ...user, 'muster.security.users[0].roles': 'admin' }, /users\[0\].roles.*must list some of/],
    [
      { ...user, 'muster.security.users[0].roles': 'peer', 'muster.security.users[0].apps': 'a' },
      /cannot go with peer/,
    ],
  ])('%j', async (keys, message) => {
    const error = await startRegistry({ keys }).catch(String);
    expect(error).toMatch(message);
    expect(error).not.toContain('hunter2');
  });
});

describe("Eureka's filters", () => {
  const limits = {
    'eureka.server.rate-limiter-burst-size': 2,
    'eureka.server.rate-limiter-privileged-clients': 'Gateway',
  };
  const statuses = async (registry: RegistryApp, path: string, name = 'script') => {
    const found = [];
    for (let n = 0; n < 3; n++)
      found.push(await registry.status('GET', path, undefined, { 'DiscoveryIdentity-Name': name }));
    return found;
  };

  it('limit fetches by two buckets, except for standard and privileged clients', async () => {
    const clock = new FakeClock();
    const registry = await startRegistry({
      clock,
      keys: { ...limits, 'eureka.server.rate-limiter-enabled': true },
    });
    expect(await statuses(registry, 'apps')).toEqual([200, 200, 503]);
    expect(await statuses(registry, 'apps', 'Gateway')).toEqual([200, 200, 200]);
    expect(await statuses(registry, 'apps', 'DefaultClient')).toEqual([200, 200, 200]);
    clock.advance(4);
    expect(await statuses(registry, 'apps/delta')).toEqual([200, 200, 503]);
    clock.advance(4);
    expect(await registry.status('GET', 'apps')).toBe(503);
    expect(await registry.status('PUT', 'apps/A/i')).toBe(404);
  });

  it('only count the excess while the limiter is off, and keep a bounded list of identities', async () => {
    const keys = { ...limits, 'eureka.server.rate-limiter-throttle-standard-clients': true };
    const registry = await startRegistry({ clock: new FakeClock(), keys });
    expect(await statuses(registry, 'apps', 'DefaultClient')).toEqual([200, 200, 200]);
    const { limiter, identities } = registry.app.get(TrafficLimits);
    expect(limiter.excess).toBe(1);
    for (let n = 0; n < 1000; n++) identities.count(`name-${n}`, '1');
    expect(identities.list()).toHaveLength(201);
    expect(identities.list()[0]).toEqual({ name: 'DefaultClient', version: 'unknown', requests: 3 });
  });

  it('enforce gzip when told to', async () => {
    const registry = await startRegistry({ keys: { 'muster.server.enforce-gzip': true } });
    expect(await registry.status('GET', 'apps', undefined, { 'accept-encoding': 'identity' })).toBe(406);
    expect(await registry.status('GET', 'apps', undefined, { 'accept-encoding': 'gzip' })).toBe(200);
  });

  it('serve a heartbeat before the full fetches that came ahead of it', async () => {
    const registry = await startRegistry();
    await registry.register('A', 'i');
    const order: string[] = [];
    const cache = registry.app.get(ResponseCache);
    const all = cache.all.bind(cache);
    cache.all = (...args) => {
      order.push('GET');
      return all(...args);
    };
    registry.core.table.renewals.subscribe(() => order.push('PUT'));
    const socket = connect(registry.port, '127.0.0.1');
    const fetches = 'GET /eureka/apps HTTP/1.1\r\nHost: registry\r\n\r\n'.repeat(100);
    socket.write(`${fetches}PUT /eureka/apps/A/i HTTP/1.1\r\nHost: registry\r\nConnection: close\r\n\r\n`);
    expect((await socket.toArray()).join('').match(/HTTP\/1.1 200/g)).toHaveLength(101);
    expect(order.indexOf('PUT')).toBeLessThan(20);
  });
});
