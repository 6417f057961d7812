import { connect } from 'node:net';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { cipherOf, Configuration } from '#config';
import { CONFIG_DIGEST_HEADER } from '#protocol';
import { CONFIG_SERVER } from '#registry-server/config-server/config.resource';
import { ServedFolder, tokenKeys } from '../../support/config-server.js';
import { eventually } from '../../support/eventually.js';
import { freePort } from '../../support/processes.js';
import { closeRegistries, type RegistryApp, startRegistry } from '../../support/registry-app.js';

const BYTES = Buffer.from([0, 255, 36, 123, 119, 104, 111, 125]);
const folder = new ServedFolder({
  'application.yml': 'who: shared\ngreeting: hello ${who}',
  'orders.yml': 'who: orders',
  'orders-prod.yml': 'who: orders in production',
  'orders-admin.yml': 'who: s3cret of the admin',
  'billing.yml': 'who: s3cret of billing',
  'billing/application.yml': 'who: s3cret in a folder',
  'release/2/orders.yml': 'who: release 2',
  'orders/page.html': '<script>${who}</script>',
  'orders/key.bin': BYTES,
  'cart.yml': 'size: 1',
  'locked.yml': "password: '{cipher}abcd'",
  'cart/application.yml': 'owner: cart',
  'broken.yml': 'password: "s3cret\n  - [',
});
let registry: RegistryApp;

function ask(path: string, token = 'all', init: RequestInit = {}, { port } = registry) {
  const headers = { ...(token && { authorization: `Bearer ${token}` }), ...init.headers };
  return fetch(`http://127.0.0.1:${port}/base${path}`, { ...init, headers });
}
const textOf = async (...args: Parameters<typeof ask>) => (await ask(...args)).text();
async function statusOf(...args: Parameters<typeof ask>) {
  const answer = await ask(...args);
  await answer.body?.cancel();
  return answer.status;
}

/** Collects what a stream sends, until it ends. */
async function listen(path: string, token = 'all', server = registry) {
  const answer = await ask(path, token, { headers: { accept: 'text/event-stream' } }, server);
  const stream = {
    text: '',
    hasEnded: false,
    digests: () => stream.text.match(/(?<="digest":")[^"]+/g) ?? [],
  };
  const read = async () => {
    for await (const chunk of answer.body!) stream.text += Buffer.from(chunk).toString();
    stream.hasEnded = true;
  };
  read().catch(() => undefined);
  await eventually(() => expect(stream.text).toContain('\n\n'));
  return stream;
}

const start = (keys: object) => startRegistry({ keys: { 'server.servlet.context-path': '/base', ...keys } });

afterAll(async () => {
  await closeRegistries();
  folder.remove();
});

describe('a registry that serves configuration', () => {
  beforeAll(async () => {
    registry = await start({
      ...folder.keys,
      ...tokenKeys({
        all: { roles: 'config,read' },
        peer: { roles: 'peer' },
        orders: { roles: 'config', apps: 'orders' },
        others: { roles: 'register', apps: 'billing,orders-admin' },
      }),
      'spring.security.user.password': 'of-the-admin',
      'encrypt.key': 's3cret key',
      'eureka.client.register-with-eureka': true,
      'spring.application.name': 'registry',
    });
  });

  it('answers the environment route with JSON and a digest, whichever JSON type is asked for', async () => {
    for (const accept of ['*/*', 'application/vnd.spring-cloud.config-server.v2+json']) {
      const answer = await ask('/config/orders/prod', 'all', { headers: { accept } });
      expect(answer.headers.get('content-type')).toMatch(/^application\/json/);
      expect(answer.headers.get(CONFIG_DIGEST_HEADER)).toBeTruthy();
      const { name, profiles, propertySources }: any = await answer.json();
      expect([name, profiles, propertySources[0].source]).toEqual([
        'orders',
        ['prod'],
        { who: 'orders in production' },
      ]);
    }
    expect(registry.logs).toContain('Serving configuration at /base/config/{application}/{profiles}.');
  });

  it.each([
    ['/orders/default/release(_)2', '"release 2"'],
    ['//orders/prod/', 'in production'],
    [`/orders/${'p'.repeat(110)},prod`, 'in production'],
    ['/orders-prod.yml', 'greeting: hello orders in production'],
    ['/orders-prod.yaml?resolvePlaceholders=false', 'hello ${who}'],
    ['/orders-admin-default.properties', 'who: s3cret of the admin'],
    ['/release(_)2/orders-default.json', '"who":"release 2"'],
    ['/orders/default/main/orders/page.html', '<script>orders</script>'],
    ['/orders/default/orders/page.html?useDefaultLabel&resolvePlaceholders=no', '<script>${who}</script>'],
  ])('serves %s', async (path, part) => {
    expect(await textOf(`/config${path}`)).toContain(part);
  });

  it('sends bytes when Accept asks for them, and never a page', async () => {
    const headers = { accept: 'application/octet-stream' };
    const bytes = await ask('/config/orders/default/main/orders/key.bin', 'all', { headers });
    expect(Buffer.from(await bytes.arrayBuffer())).toEqual(BYTES);
    const page = await ask('/config/orders/default/main/orders/page.html', 'all', {
      headers: { accept: 'text/html' },
    });
    await page.text();
    expect(Object.fromEntries(page.headers)).toMatchObject({
      'content-type': expect.stringMatching(/^text\/plain/),
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
      'content-security-policy': expect.stringContaining('sandbox'),
    });
  });

  it.each([
    ['/orders', 404],
    ['/orders/default/main/missing.txt', 404],
    ['/orders/default/..(_)x', 400],
    ['/orders-prod.yml?resolvePlaceholders=perhaps', 400],
    ['/broken/default', 503],
  ])('answers %s with %i', async (path, status) => {
    expect(await statusOf(`/config${path}`)).toBe(status);
  });

  it('needs the role config on every route, which a peer lacks and the Spring user has', async () => {
    const admin = { authorization: `Basic ${btoa('user:of-the-admin')}` };
    const post = { method: 'POST', body: 'text' };
    for (const [path, init] of [
      ['/config/orders/prod'],
      ['/config/orders-prod.yml'],
      ['/config/orders/prod/main/orders.yml'],
      ['/config/encrypt/status'],
      ['/config/encrypt', post],
      ['/config/encrypt/orders/prod', post],
    ] as const) {
      const statuses = ['', 'wrong', 'peer'].map((token) => statusOf(path, token, init));
      statuses.push(statusOf(path, '', { ...init, headers: admin }));
      expect([path, await Promise.all(statuses)]).toEqual([path, [401, 401, 403, 200]]);
    }
    expect(await statusOf('/config/decrypt', 'all', post)).toBe(404);
  });

  it("gives a limited login its own and the shared files, and no other application's", async () => {
    for (const path of [
      '/orders/prod',
      '/orders-prod.json',
      '/orders/x/release(_)2',
      '/orders/x/main/application.yml',
      '/orders/x/main/orders/page.html',
    ])
      expect([path, await statusOf(`/config${path}`, 'orders')]).toEqual([path, 200]);
    for (const path of [
      '/cart/default',
      '/orders,nothing/default',
      '/main/cart-default.yml',
      '/orders-admin-default.yml',
      '/orders-admin.yml',
      '/orders/admin',
      '/orders/default/billing',
      '/orders/x/main/cart.yml',
      '/orders/x/billing(_)application.yml?useDefaultLabel',
    ]) {
      for (const accept of ['*/*', 'text/event-stream'])
        expect([path, await statusOf(`/config${path}`, 'orders', { headers: { accept } })]).toEqual([
          path,
          403,
        ]);
    }
    expect(await statusOf('/config/encrypt/cart/x', 'orders', { method: 'POST', body: 'text' })).toBe(403);
  });

  it('encrypts a body, whatever the parsers of the app would make of it', async () => {
    const cipher = cipherOf(registry.app.get(Configuration))!;
    for (const [type, body, text] of [
      ['text/plain', 's3cret+=', 's3cret+='],
      ['application/x-www-form-urlencoded', 's3cret+%26=', 's3cret &'],
      ['application/json', '{s3cret', '{s3cret'],
    ]) {
      const init = { method: 'POST', body, headers: { 'content-type': type } };
      expect(cipher.decrypt(await textOf('/config/encrypt', 'orders', init))).toBe(text);
    }
  });

  it('tells the followers whose answer changed, and the watchers that something did', async () => {
    const [cart, orders] = [
      await listen('/config/cart/default'),
      await listen('/config/orders/prod', 'orders'),
    ];
    const watcher = await listen('/eureka/muster/watch?service=');
    const metrics = await textOf('/actuator/prometheus');
    expect(metrics).toMatch(/^muster_config_followers 2$/m);
    expect(metrics).toMatch(/^muster_watchers 1$/m);

    folder.write('cart.yml', 'size: 2');
    await eventually(() => expect(cart.digests()).toHaveLength(2));
    const answer = await ask('/config/cart/default');
    expect(await answer.text()).toContain('"size":2');
    expect(cart.digests()[1]).toBe(answer.headers.get(CONFIG_DIGEST_HEADER));
    await eventually(() => expect(watcher.text).toContain('event: config\ndata: {}\n\n'));
    expect(orders.digests()).toHaveLength(1);
  });

  it('refuses what one connection sends far ahead, and a stream behind another request', async () => {
    const request = (path: string, header: string) =>
      `GET /base/config/${path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer all\r\n${header}\r\n\r\n`;
    const statusesOf = async (requests: string[]) => {
      const socket = connect(registry.port, '127.0.0.1');
      socket.write(requests.join('') + request('orders/last', 'Connection: close'));
      const text = (await socket.toArray()).join('');
      expect(text).toMatch(/retry-after: 1/i);
      return text.match(/(?<=HTTP\/1.1 )\d+/g)!.join(' ');
    };
    const many = Array.from({ length: 30 }, (_, at) => request(`orders/q${at}`, 'Accept: */*'));
    expect(await statusesOf(many)).toMatch(/^(200 ){16}503 /);
    const behind = [request('orders/new', 'Accept: */*'), request('orders/q1', 'Accept: text/event-stream')];
    expect(await statusesOf(behind)).toBe('200 503 200');
  });

  it('does not count a client that has hung up as unavailable', async () => {
    const { repository, requests } = registry.app.get(CONFIG_SERVER);
    const before = requests.counts.unavailable;
    const socket = connect(registry.port, '127.0.0.1');
    const answering = jest.spyOn(requests, 'answer');
    const environment = repository.environment.bind(repository);
    jest.spyOn(repository, 'environment').mockImplementationOnce(async (query, caller: any) => {
      socket.destroy();
      await eventually(() => expect(caller.hasGone()).toBe(true));
      return environment(query, caller);
    });
    socket.write('GET /base/config/orders/gone HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer all\r\n\r\n');
    await eventually(() => expect(answering).toHaveBeenCalled());
    expect(await answering.mock.results[0]!.value).toMatchObject({ status: 503 });
    expect(requests.counts.unavailable).toBe(before);
  });

  it('publishes the path for clients that find it through the registry', async () => {
    await eventually(async () =>
      expect(await textOf('/eureka/apps/REGISTRY')).toContain('<configPath>/base/config</configPath>'),
    );
  });

  it('shows a broken file in health while it stays ready, and no value anywhere', async () => {
    const { repository } = registry.app.get(CONFIG_SERVER);
    jest.spyOn(repository, 'environment').mockRejectedValueOnce(new SyntaxError('near\n    at s3cret'));
    expect(await statusOf('/config/orders/default')).toBe(500);
    expect(await statusOf('/config/broken/default')).toBe(503);

    const health = await textOf('/actuator/health');
    expect(JSON.parse(health)).toMatchObject({
      status: 'UP',
      components: {
        configServer: { status: 'DEGRADED', details: { error: expect.stringContaining('broken.yml') } },
      },
    });
    const metrics = await textOf('/actuator/prometheus');
    expect(health).toContain('Cannot decrypt a value in locked.yml, line 1.');
    expect(metrics).toMatch(/^muster_config_problems 2$/m);
    expect(metrics).toMatch(/^muster_config_requests_total\{result="error"\} 1$/m);
    expect([health, metrics, ...registry.logs].join()).not.toContain('s3cret');
  });
});

it('starts with a key that it cannot use, and fails only the requests that need the key', async () => {
  const server = await start({
    ...folder.keys,
    'muster.security.anonymous-roles': 'config',
    'encrypt.key-store.location': 'file:server.jks',
  });
  expect(server.logs.join()).toMatch(/Requests to \/encrypt.* get 503/);
  expect(await textOf('/actuator/health', '', {}, server)).toContain('encrypt.key-store');
  expect(await statusOf('/config/orders/default', '', {}, server)).toBe(200);
  for (const [path, init] of [
    ['/locked/default'],
    ['/encrypt/status'],
    ['/encrypt', { method: 'POST', body: 'a' }],
  ] as const) {
    const answer = await ask(`/config${path}`, '', init, server);
    expect(`${answer.status} ${await answer.text()}`).toMatch(/^503 .*Export its private key/);
  }
});

it('starts with a prefix that it cannot serve, says so, and serves no configuration', async () => {
  const server = await start({
    ...folder.keys,
    'muster.security.anonymous-roles': 'config',
    'spring.cloud.config.server.prefix': '/eureka/config',
  });
  expect(server.logs.join()).toContain('Set it to a path such as /config');
  expect(await textOf('/actuator/health', '', {}, server)).toMatch(/DEGRADED.*No configuration is served/);
  for (const path of ['/eureka/config/orders/default', '/config/orders/default', '/eureka/muster/config'])
    expect(await statusOf(path, '', {}, server)).toBe(404);
  expect(await statusOf('/eureka/apps', '', {}, server)).toBe(200);
});

it('warns at the start of a search location that is named after an application', async () => {
  const server = await start({
    ...folder.keys,
    ...tokenKeys({ orders: { roles: 'config', apps: 'orders' } }),
    'spring.cloud.config.server.native.search-locations': `file:${folder.path}/orders`,
  });
  expect(server.logs.join()).toContain('Write {application} in place of the name');
});

describe('a registry with a source and no login', () => {
  it('warns, and serves everything but configuration', async () => {
    const open = await start(folder.keys);
    expect(await statusOf('/config/orders/default', '', {}, open)).toBe(401);
    expect(await statusOf('/config/orders/default', 'any', {}, open)).toBe(401);
    expect(await statusOf('/eureka/apps', '', {}, open)).toBe(200);
    expect(open.logs.join()).toContain('Nobody can read configuration');
  });

  it('serves everybody if asked to, also while it waits for peers, and ends its streams when it stops', async () => {
    const open = await start({
      ...folder.keys,
      'muster.security.anonymous-roles': 'config',
      'muster.watch.max-watchers': 1,
      'spring.cloud.config.server.prefix': 'a/b/',
      'eureka.client.service-url.defaultZone': `http://127.0.0.1:${await freePort()}/eureka/`,
      'eureka.server.registry-sync-retries': 100,
    });
    expect(await statusOf('/actuator/health/readiness', '', {}, open)).toBe(503);
    expect(await statusOf('/a/b/orders/default', 'ignored', {}, open)).toBe(200);
    expect(await textOf('/a/b/encrypt/status', '', {}, open)).toContain('NO_KEY');
    const follower = await listen('/a/b/orders/default', '', open);
    expect(await statusOf('/a/b/cart/default', '', { headers: { accept: 'text/event-stream' } }, open)).toBe(
      503,
    );
    await open.close();
    await eventually(() => expect(follower.hasEnded).toBe(true));
  });
});
