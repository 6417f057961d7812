import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { connect, createServer as createSocketServer } from 'node:net';
import { inspect } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { selfSigned } from '../../../test/support/certificates.js';
import { eventually } from '../../../test/support/eventually.js';
import { FakeClock } from '../../../test/support/fake-clock.js';
import { anInstance } from '../../../test/support/instances.js';
import { freePort } from '../../../test/support/processes.js';
import {
  answering,
  closeStubs,
  EMPTY_LIST,
  emptyRegistry as registry,
  slowRegistry,
  stubDns,
  stubServer,
} from '../../../test/support/stub-servers.js';
import { RegistryConnection } from './registry-connection.js';
import { ServiceUrl } from './service-url.js';

const basic = (credentials) => `Basic ${Buffer.from(credentials).toString('base64')}`;

const clock = new FakeClock();
const open: RegistryConnection[] = [];

/** Opens a connection whose source of randomness is a constant, so that nodes are tried in the order written. */
function connectTo(defaultZone, client = {}, own = {}) {
  const options = { eureka: { client: { serviceUrl: { defaultZone }, ...client } }, muster: { client: own } };
  const connection = new RegistryConnection(
    loadConfiguration({ options, env: {} }),
    clock,
    undefined,
    () => 0.5,
  );
  open.push(connection);
  return connection;
}

afterEach(async () => {
  await Promise.all(open.splice(0).map((connection) => connection.close()));
  await closeStubs();
});

describe('service URLs', () => {
  const listed = async (connection) => (await connection.urls.list()).map(String);
  const zoned = {
    availabilityZones: { 'us-east-1': 'b,a,c' },
    serviceUrl: {
      a: 'http://a.example/eureka',
      b: 'http://b.example/eureka',
      defaultZone: 'http://d.example/x/',
    },
  };

  it('puts the own zone first, and gives a zone without URLs those of defaultZone', async () => {
    const connection = connectTo('', zoned);
    expect(await listed(connection)).toEqual([
      'http://b.example/eureka/',
      'http://a.example/eureka/',
      'http://d.example/x/',
    ]);
    connection.urls.learnOwnZone({ dataCenter: 'a' });
    expect((await listed(connection))[0]).toBe('http://a.example/eureka/');
  });

  it('ignores the own zone when told to', async () => {
    const connection = connectTo('', { ...zoned, preferSameZoneEureka: false });
    connection.urls.learnOwnZone({ dataCenter: 'a' });
    expect((await listed(connection))[0]).toBe('http://b.example/eureka/');
  });

  it('refuses URLs that belong to no listed zone, instead of falling back to localhost', () => {
    expect(() => connectTo('', { serviceUrl: { defualtZone: 'http://a.example/eureka' } })).toThrow(
      /no URL for defaultZone; its keys are defualtZone/,
    );
  });

  it.each([
    'a.example:8761/eureka',
    'ftp://a.example',
    'http://',
    'http://a:port/',
    'http://a/x,b/x',
    'http://u:secret',
  ])('refuses %s and shows the right form', (text) => {
    expect(() => connectTo(text)).toThrow(
      /^eureka.client.service-url: "((?!secret).)*" is not a registry URL. Write it like/,
    );
  });

  it('finds nodes in DNS, looks again after the interval, and outlives a DNS outage', async () => {
    const records = {
      'txt.us-east-1.example.net': 'far.example.net near.example.net',
      'txt.far.example.net': '"one.example two.example"',
      'txt.near.example.net': 'three.example',
    };
    const connection = connectTo(
      '',
      {
        useDnsForFetchingServiceUrls: true,
        'eureka-server-d-n-s-name': 'example.net',
        'eureka-server-u-r-l-context': 'eureka/v2',
        eurekaServerPort: 7001,
        availabilityZones: { 'us-east-1': 'near' },
      },
      { dnsServers: [await stubDns(records)] },
    );
    const urls = (...hosts) => hosts.map((host) => `http://${host}.example:7001/eureka/v2/`);
    expect(await listed(connection)).toEqual(urls('three', 'one', 'two'));
    records['txt.near.example.net'] = '';
    expect(await listed(connection)).toEqual(urls('three', 'one', 'two'));
    clock.advance(300_000);
    expect(await listed(connection)).toEqual(urls('one', 'two'));
    records['txt.us-east-1.example.net'] = '';
    clock.advance(300_000);
    expect(await listed(connection)).toEqual(urls('one', 'two'));
  });

  it('names the TXT record that is missing', async () => {
    const dns = { useDnsForFetchingServiceUrls: true, eurekaServerDNSName: 'example.net' };
    const { api } = connectTo('', dns, { dnsServers: [await stubDns({})] });
    await expect(api.fetchAll()).rejects.toThrow('TXT record txt.us-east-1.example.net cannot be used');
  });
});

describe('credentials', () => {
  it.each([
    ['p%40ss!%3A%25%2F', 'p@ss!:%/'],
    ['p@ss!:%/', 'p@ss!:%/'],
    ['%2540', '%40'],
    ['a,b#c?é', 'a,b#c?é'],
    ['', ''],
  ])('sends the password written %s in a URL, decoded once', async (written, password) => {
    const node = await stubServer(registry);
    await connectTo(node.url.replace('//', `//user:${written}@`)).api.fetchAll();
    expect(node.requests[0].headers.authorization).toBe(basic(`user:${password}`));
  });

  it('sends a password given as an option unchanged, or a bearer token', async () => {
    const node = await stubServer(registry);
    await connectTo(node.url, {}, { username: 'user', password: 'p@ss!:%/%40' }).api.fetchAll();
    await connectTo(node.url, {}, { token: 'abc\n' }).api.fetchAll();
    expect(node.requests.map(({ headers }) => headers.authorization)).toEqual([
      basic('user:p@ss!:%/%40'),
      'Bearer abc',
    ]);
  });

  it('never shows them', async () => {
    const node = await stubServer(answering(401));
    const connection = connectTo(node.url.replace('//', '//user:hunter2@'), {}, { token: 'hunter2' });
    const error = await connection.api.fetchAll().catch((thrown) => thrown);
    expect(error.message).toMatch(/answered 401: the credentials are wrong or missing/);
    const shown = inspect([error, await connection.urls.list()], { depth: 9 });
    expect(shown).not.toContain('hunter2');
    expect(shown).not.toContain(basic('user:hunter2'));
  });
});

describe('failover', () => {
  it.each([
    ['answers 503', answering(503)],
    ['answers a page', answering(200, '<html>Welcome</html>')],
    ['answers other JSON', answering(200, '{"ok":true}')],
    ['answers broken gzip', answering(200, 'plain', { 'content-encoding': 'gzip' })],
    ['cuts its answer short', (_request, response) => response.write('{"appl', () => response.destroy())],
    ['hangs', () => undefined],
  ])('leaves a node that %s, and stays with the next', async (name, handler) => {
    const [bad, good] = [await stubServer(handler), await stubServer(registry)];
    const { api } = connectTo(
      `${bad.url}, ${good.url}`,
      name === 'hangs' ? { timeout: { socketTimeout: 500 } } : {},
    );
    expect((await api.fetchAll()).server.href).toBe(good.url);
    await api.fetchAll();
    expect([bad.requests.length, good.requests.length]).toEqual([1, 2]);
  });

  it.each([
    ['fetch', (api) => api.fetchAll()],
    ['registration', (api) => api.register(anInstance())],
  ])('asks the next node as well when the first %s meets silence', async (_name, ask) => {
    const silent = [await stubServer(() => undefined), await stubServer(() => undefined)];
    const good = await stubServer((request, response) =>
      request.method === 'POST' ? response.writeHead(204).end() : response.end(EMPTY_LIST),
    );
    const { api } = connectTo(
      [...silent, good].map(({ url }) => url).join(),
      { eurekaServerReadTimeoutSeconds: 600 },
      { startupWait: 400 },
    );
    await ask(api);
    await eventually(() => expect(silent.map(({ sockets }) => sockets.size)).toEqual([0, 0]));
    await ask(api);
    expect([...silent, good].map(({ requests }) => requests.length)).toEqual([1, 1, 2]);
  });

  it('still takes a slow answer when the next node is down, and then asks that node alone', async () => {
    const slow = await stubServer((_request, response) => setTimeout(() => response.end(EMPTY_LIST), 300));
    const down = await stubServer(answering(503));
    const { api } = connectTo(`${slow.url},${down.url}`, {}, { startupWait: 40 });
    await api.fetchAll();
    await api.fetchAll();
    expect([slow.requests.length, down.requests.length]).toEqual([2, 1]);
  });

  it('tries three nodes per request, and those that failed last', async () => {
    const nodes = await Promise.all([1, 2, 3, 4].map(() => stubServer(answering(500))));
    nodes.push(await stubServer(registry));
    const { api } = connectTo(nodes.map(({ url }) => url).join());
    await expect(api.fetchAll()).rejects.toThrow('answered 500');
    await api.fetchAll();
    expect(nodes.map(({ requests }) => requests.length)).toEqual([1, 1, 1, 1, 1]);
  });

  it('gives every node a new chance when the session ends', async () => {
    let status = 503;
    const first = await stubServer((_request, response) => response.writeHead(status).end(EMPTY_LIST));
    const second = await stubServer(registry);
    const { api, meter } = connectTo(`${first.url},${second.url}`);
    await api.fetchAll();
    status = 200;
    expect((await api.fetchAll()).server.href).toBe(second.url);
    clock.advance(1_200_000);
    expect((await api.fetchAll()).server.href).toBe(first.url);
    expect(meter.stats).toMatchObject([
      { method: 'GET', status: 503, count: 1 },
      { method: 'GET', status: 200, count: 3 },
    ]);
  });

  it('ends a session after the configured time', async () => {
    let status = 503;
    const first = await stubServer((_request, response) => response.writeHead(status).end(EMPTY_LIST));
    const second = await stubServer(registry);
    const transport = { sessionedClientReconnectIntervalSeconds: 10 };
    const { api } = connectTo(`${first.url},${second.url}`, { transport });
    await api.fetchAll();
    status = 200;
    clock.advance(9000);
    expect((await api.fetchAll()).server.href).toBe(second.url);
    clock.advance(2000);
    expect((await api.fetchAll()).server.href).toBe(first.url);
  });

  it.each([
    [1, 'stays away from', 1],
    [0.25, 'forgives', 2],
  ])('with a quarantine share of %d, %s a node that failed', async (share, _outcome, calls) => {
    let status = 200;
    const nodes = [
      await stubServer(answering(503)),
      await stubServer(answering(503)),
      await stubServer((_request, response) => response.writeHead(status).end(EMPTY_LIST)),
      await stubServer(registry),
    ];
    const transport = { retryableClientQuarantineRefreshPercentage: share };
    const { api } = connectTo(nodes.map(({ url }) => url).join(), { transport });
    await api.fetchAll();
    status = 503;
    await api.fetchAll();
    expect(nodes[0].requests).toHaveLength(calls);
  });

  it('ignores error bodies, and takes no web page for a renewal', async () => {
    const json = await stubServer(answering(404, '{"error":"Not Found"}'));
    expect(await connectTo(json.url).api.renew(anInstance())).toBe(false);
    expect(await connectTo(json.url).api.fetchDelta()).toBeUndefined();
    const site = await stubServer(answering(200, '<html>', { 'content-type': 'text/html' }));
    await expect(connectTo(site.url).api.renew(anInstance())).rejects.toThrow('no registry is at this path');
  });

  it('gives the cause of a refused registration on one line', async () => {
    const node = await stubServer(answering(400, 'Missing\nhostname'));
    await expect(connectTo(node.url).api.register(anInstance())).rejects.toThrow(
      /answered 400: Missing.+hostname$/,
    );
  });
});

describe('a node that falls silent after it has answered', () => {
  async function pinnedToSilent() {
    const first = await stubServer((request, response) => {
      if (request.method === 'GET') response.end(EMPTY_LIST);
    });
    const second = await stubServer(answering(200));
    const connection = connectTo(
      `${first.url},${second.url}`,
      { eurekaServerReadTimeoutSeconds: 600 },
      { startupWait: '1h' },
    );
    await connection.api.fetchAll();
    return { first, second, connection, api: connection.api };
  }

  it('is not asked again by the request that follows one that gave up on it', async () => {
    const { first, api } = await pinnedToSilent();
    const patience = new AbortController();
    const abandoned = api.renew(anInstance(), patience.signal).catch(() => 'abandoned');
    await eventually(() => expect(first.requests).toHaveLength(2));
    patience.abort();
    expect(await Promise.all([api.cancel(anInstance()), abandoned])).toEqual([true, 'abandoned']);
    expect(first.requests).toHaveLength(2);
  });

  it.each(['before', 'during'])('is passed over when the hurry begins %s a request', async (when) => {
    const { first, connection, api } = await pinnedToSilent();
    if (when === 'before') connection.hurry();
    const renewed = api.renew(anInstance());
    await eventually(() => expect(first.requests).toHaveLength(2));
    if (when === 'during') connection.hurry();
    expect(await renewed).toBe(true);
  });
});

it('asks a single URL again in a hurry, since a load balancer may lead to a frozen node', async () => {
  const balancer = await stubServer((_request, response) => {
    if (balancer.requests.length > 2) response.end();
  });
  const connection = connectTo(balancer.url, { eurekaServerReadTimeoutSeconds: 600 }, { startupWait: '1h' });
  connection.hurry();
  expect(await connection.api.cancel(anInstance())).toBe(true);
});

describe('kept-alive connections that were reset', () => {
  /** Leaves three idle connections, each of which is reset when the next request arrives on it. */
  async function withStaleConnections(handler) {
    let stale = new Set();
    const node = await stubServer((request, response) => {
      if (stale.has(request.socket)) request.socket.resetAndDestroy();
      else if (stale.size > 0) handler(request, response);
      else response.end(EMPTY_LIST);
    });
    const connection = connectTo(node.url);
    await Promise.all([1, 2, 3].map(() => connection.api.fetchAll()));
    stale = new Set(node.sockets);
    node.requests.length = 0;
    return { node, connection, server: (await connection.urls.list())[0] };
  }

  it.each([
    ['a cancel', 200, ({ api }) => api.cancel(anInstance())],
    ['a heartbeat', 200, ({ api }) => api.renew(anInstance())],
    ['a registration', 204, ({ api }) => api.register(anInstance())],
    ['a look-up', 404, ({ api }) => api.fetchInstance(anInstance())],
    ['a stream', 200, ({ http }, server) => http.open(server, { method: 'GET', path: 'muster/watch' })],
  ])('do not lose %s', async (_name, status, ask) => {
    const { node, connection, server } = await withStaleConnections(answering(status));
    await ask(connection, server);
    expect(node.requests).toHaveLength(4);
  });

  it.each([
    ['is reset on a new connection too', (request) => request.socket.resetAndDestroy()],
    ['has begun to be answered', (_request, response) => response.write('{', () => response.destroy())],
  ])('cause no further repeat of a request that %s', async (_name, handler) => {
    const { node, connection } = await withStaleConnections(handler);
    await expect(connection.api.fetchAll()).rejects.toThrow('gave no answer');
    expect(node.requests).toHaveLength(4);
  });
});

describe('redirects', () => {
  it('follows one to another node, stays there, and keeps the credentials from it', async () => {
    const target = await stubServer(registry);
    const front = await stubServer(answering(302, '', { location: `${target.origin}/eureka/v2/apps/` }));
    const { api } = connectTo(front.url, { allowRedirects: true }, { token: 'abc' });
    await api.fetchAll();
    await api.fetchDelta();
    expect(front.requests).toHaveLength(1);
    expect(front.requests[0].headers['x-discovery-allowredirect']).toBe('true');
    expect(target.requests.map(({ url, headers }) => [url, headers.authorization])).toEqual([
      ['/eureka/v2/apps/', undefined],
      ['/eureka/v2/apps/delta', undefined],
    ]);
  });

  it.each([
    ['/login', 1, 'answered 302'],
    ['/eureka/apps/', 11, 'redirected more than 10 times'],
  ])('gives up on one to %s', async (location, requests, message) => {
    const node = await stubServer(answering(302, '', { location }));
    await expect(connectTo(node.url).api.fetchAll()).rejects.toThrow(message);
    expect(node.requests).toHaveLength(requests);
  });
});

describe('HTTP', () => {
  it('says who it is, asks as configured, and reads gzip', async () => {
    const node = await stubServer(answering(200, gzipSync(EMPTY_LIST), { 'content-encoding': 'gzip' }));
    const { document } = await connectTo(node.url).api.fetchVip('a/b', {
      regions: ['x', 'y'],
      compact: true,
    });
    expect(document.version).toBe(1);
    expect(node.requests[0].url).toBe('/eureka/vips/a%2Fb?regions=x,y');
    expect(node.requests[0].headers).toMatchObject({
      accept: 'application/json',
      'accept-encoding': 'gzip',
      'discoveryidentity-name': 'DefaultClient',
      'x-eureka-accept': 'compact',
    });
  });

  it('keeps to the configured connections, closes idle ones, and can go without gzip', async () => {
    const node = await stubServer(registry);
    node.server.keepAliveTimeout = 600_000;
    const { api } = connectTo(node.url, {
      eurekaServerTotalConnectionsPerHost: 2,
      eurekaConnectionIdleTimeoutSeconds: 1,
      gZipContent: false,
    });
    await Promise.all(Array.from({ length: 6 }, () => api.fetchAll()));
    expect(new Set(node.requests.map(({ socket }) => socket)).size).toBe(2);
    expect(node.requests[0].headers['accept-encoding']).toBeUndefined();
    await eventually(() => expect(node.sockets.size).toBe(0));
  });

  it('gives up on a silent node after the configured seconds', async () => {
    // With the default timeouts neither request would time out: after 4 s the first server answers, and the second
    // closes the connection.
    const silent = await stubServer(slowRegistry);
    const hangUpLater = (socket) => socket.resume().setTimeout(4000, () => socket.destroy());
    const mute = await stubServer(registry, createSocketServer(hangUpLater) as never);
    await Promise.all([
      expect(connectTo(silent.url, { eurekaServerReadTimeoutSeconds: 1 }).api.fetchAll()).rejects.toThrow(
        'did not answer in time',
      ),
      expect(
        connectTo(mute.url.replace('http', 'https'), { eurekaServerConnectTimeoutSeconds: 1 }).api.fetchAll(),
      ).rejects.toThrow('did not answer in time'),
    ]);
  });

  it('limits the size of an answer after decompression', async () => {
    const node = await stubServer(answering(200, gzipSync(' '.repeat(1e6)), { 'content-encoding': 'gzip' }));
    await expect(connectTo(node.url, {}, { maxResponseBytes: 5000 }).api.fetchAll()).rejects.toThrow(
      'raise muster.client.max-response-bytes',
    );
  });

  it('streams a body as it comes, until the signal aborts', async () => {
    const node = await stubServer((_request, response) => response.write('first'));
    const stop = new AbortController();
    const request = { method: 'GET', path: 'stream', signal: stop.signal } as const;
    const { body } = await connectTo(node.url).http.open(ServiceUrl.parse(node.url), request);
    expect(String(await once(body, 'data'))).toBe('first');
    stop.abort();
    await eventually(() => expect(node.requests[0].socket.destroyed).toBe(true));
  });

  it('ends requests, and even unfinished handshakes, when it closes', async () => {
    const node = await stubServer(() => undefined);
    // Without this listener, the HTTP server would answer the start of the TLS handshake with a 400, and the handshake
    // would not hang.
    node.server.on('clientError', () => undefined);
    const connections = [
      connectTo(node.url),
      connectTo(node.url.replace('http', 'https'), { timeout: { connectTimeout: 60_000 } }),
    ];
    const outcomes = Promise.allSettled(connections.map(({ api }) => api.fetchAll()));
    await eventually(() => expect(node.sockets.size).toBe(2));
    await Promise.all(connections.map((connection) => connection.close()));
    expect(await outcomes).toMatchObject([{ status: 'rejected' }, { status: 'rejected' }]);
    await eventually(() =>
      expect([...node.sockets].filter((socket) => !socket.readableEnded).length).toBe(0),
    );
  });

  it.each(['directly', 'through a proxy'])('keeps no socket that has closed, %s', async (way) => {
    setFlagsFromString('--expose-gc');
    const collect = runInNewContext('gc');
    const { url, port } = await stubServer(answering(200, EMPTY_LIST, { connection: 'close' }));
    const { api } = connectTo(url, way === 'directly' ? {} : { proxyHost: '127.0.0.1', proxyPort: port });
    const made = [];
    const note = ({ socket }) => made.push(new WeakRef(socket));
    subscribe('net.client.socket', note);
    for (let request = 0; request < 10; request++) await api.fetchAll();
    unsubscribe('net.client.socket', note);

    expect(made).toHaveLength(10);
    await eventually(() => {
      collect();
      expect(made.filter((socket) => socket.deref()).length).toBeLessThan(5);
    });
  });

  it('goes through a proxy with its own credentials', async () => {
    const proxy = await stubServer(registry);
    const url = `http://127.0.0.1:${await freePort()}/eureka/`;
    const settings = {
      proxyHost: '127.0.0.1',
      proxyPort: proxy.port,
      proxyUserName: 'u',
      proxyPassword: 'p:@',
    };
    await connectTo(url, settings).api.fetchAll();
    expect(proxy.requests[0].url).toBe(`${url}apps/`);
    expect(proxy.requests[0].headers['proxy-authorization']).toBe(basic('u:p:@'));
  });
});

describe('TLS', () => {
  const [server, client] = [selfSigned('registry'), selfSigned('orders')];
  const secured = () => stubServer(registry, createServer({ ...server, ca: client.cert, requestCert: true }));
  const pem = { trustStore: server.certFile, keyStore: client.file('both.pem', client.cert + client.key) };
  afterAll(() => [server, client].forEach(({ remove }) => remove()));

  it.each([
    ['PEM', pem, {}],
    [
      'PEM in UTF-16',
      {
        ...pem,
        trustStore: server.file(
          'wide.pem',
          Buffer.from(`\ufeff${server.cert}`, 'utf16le').toString('binary'),
        ),
      },
      {},
    ],
    [
      'PKCS12 and only a key password',
      { ...pem, keyStore: client.keyStore, keyPassword: client.password },
      {},
    ],
    ['PEM with a key file', { ...pem, keyStore: client.certFile }, { tlsKeyFile: client.keyFile }],
    [
      'PKCS12',
      {
        trustStore: `file:${server.trustStore}`,
        trustStorePassword: server.password,
        keyStore: client.keyStore,
        keyStorePassword: client.password,
      },
      {},
    ],
  ])('trusts and identifies itself with %s', async (_name, tls, own) => {
    const node = await secured();
    await connectTo(node.url, { tls }, own).api.fetchAll();
    expect(node.requests[0].socket.getPeerCertificate().subject.CN).toBe('orders');
  });

  it('suggests a client certificate when a node hangs up, but only under TLS', async () => {
    const hangUp = (request) => request.socket.destroy();
    const [secure, plain] = [await stubServer(hangUp, createServer(server)), await stubServer(hangUp)];
    const failureAt = ({ url }) =>
      connectTo(url, { tls: { trustStore: server.certFile } })
        .api.fetchAll()
        .catch(String);
    expect(await failureAt(secure)).toContain('client certificate, check eureka.client.tls.key-store');
    expect(await failureAt(plain)).toMatch(/gave no answer \(.*\): check that the registry runs there/);
  });

  it('tunnels through a proxy', async () => {
    const [node, proxy] = [await secured(), await stubServer(answering(500))];
    proxy.server.on('connect', (_request, socket) => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      const upstream = connect(node.port, '127.0.0.1').on('error', () => undefined);
      socket
        .on('error', () => undefined)
        .pipe(upstream)
        .pipe(socket);
    });
    const { api } = connectTo(node.url, {
      tls: pem,
      proxyHost: '127.0.0.1',
      proxyPort: proxy.port,
      eurekaServerTotalConnectionsPerHost: 2,
    });
    await Promise.all(Array.from({ length: 6 }, () => api.fetchAll()));
    expect([proxy.sockets.size, node.requests.length]).toEqual([2, 6]);
  });

  it.each([
    ['refuses', (socket) => socket.end('HTTP/1.1 407 No\r\n\r\n'), 'it answered 407 to CONNECT'],
    ['never sets up', (socket) => socket.resume(), 'no result within 300 ms'],
  ])('says so when a proxy %s the tunnel', async (_name, answer, detail) => {
    const proxy = await stubServer(answering(500));
    const asked = [];
    proxy.server.on('connect', ({ url, headers }, socket) => {
      asked.push([url, headers['proxy-authorization']]);
      answer(socket);
    });
    const port = await freePort();
    const { api } = connectTo(`https://[::1]:${port}/eureka/`, {
      proxyHost: '127.0.0.1',
      proxyPort: proxy.port,
      proxyUserName: 'u',
      timeout: { connectTimeout: 300 },
      eurekaServerTotalConnectionsPerHost: 1,
    });
    await expect(api.fetchAll()).rejects.toThrow(detail);
    await expect(api.fetchAll()).rejects.toThrow(detail);
    expect(asked[1]).toEqual([`[::1]:${port}`, basic('u:')]);
  });

  it('explains an untrusted certificate, and a node without TLS', async () => {
    await expect(connectTo((await secured()).url).api.fetchAll()).rejects.toThrow(
      /self-signed.*tls.trust-store/,
    );
    const plain = await stubServer(registry);
    await expect(connectTo(plain.url.replace('http', 'https')).api.fetchAll()).rejects.toThrow(
      'does not speak TLS',
    );
  });

  it.each([
    [{ keyStore: client.keyStore, keyStorePassword: 'wrong' }, /tls.key-store: the password is wrong/],
    [{ trustStore: server.trustStore }, /tls.trust-store: the password is wrong/],
    [{ trustStore: server.file('empty.pem', '') }, /neither a PEM nor a PKCS12 file/],
    [{ trustStore: server.keyFile }, /holds no certificate/],
    [{ trustStore: server.file('old.jks', '\xfe\xed\xfe\xed') }, /JKS file; convert it with keytool/],
    [{ keyStore: 'missing.p12' }, /missing.p12 as eureka.client.tls.key-store: ENOENT/],
  ])('refuses an unusable store at start-up (%#)', (tls, message) => {
    expect(() => connectTo('https://registry.example/eureka', { tls })).toThrow(message);
  });
});
