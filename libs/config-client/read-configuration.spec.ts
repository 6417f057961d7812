import { once } from 'node:events';
import { createServer as createTlsServer } from 'node:https';
import { afterEach, describe, expect, it } from '@jest/globals';
import { CONFIG_DIGEST_HEADER } from '#protocol';
import { identityOf, pemOf, storeFile } from '../../test/support/certificates.js';
import { withFiles } from '../../test/support/configuration-folder.js';
import { eventually } from '../../test/support/eventually.js';
import { FakeClock } from '../../test/support/fake-clock.js';
import { freePort } from '../../test/support/processes.js';
import { serving } from '../../test/support/stub-config-server.js';
import { answering, closeStubs, stubServer } from '../../test/support/stub-servers.js';
import { readConfiguration, type ReadOptions } from './index.js';

afterEach(closeStubs);

/** A clock whose waits end at once and are recorded. */
class HastyClock extends FakeClock {
  readonly waits: number[] = [];

  async sleep(ms: number) {
    this.waits.push(ms);
  }
}

const read = (files: Record<string, string>, env = {}, options: ReadOptions = {}) =>
  withFiles(files, (cwd) => readConfiguration({ cwd, env }, { clock: new HastyClock(), ...options }));
/** Reads with this import, and with these keys below `spring.cloud.config`. */
const importing = (location: string, config = {}, options: ReadOptions = {}) => {
  const spring = { application: { name: 'orders' }, config: { import: location }, cloud: { config } };
  return read({ 'application.yml': JSON.stringify({ spring }) }, {}, options);
};
const valueOf = async (reading: ReturnType<typeof read>) => (await reading).configuration.get('a');
const warningsOf = async (reading: ReturnType<typeof read>) => (await reading).configuration.warnings([]);
const paths = (server) => server.requests.map(({ url }) => url);
const basic = (login: string) => `Basic ${Buffer.from(login).toString('base64')}`;
const refusing = async () => `http://127.0.0.1:${await freePort()}`;
const A = { 'orders.yml': { a: 'remote' } };

describe('an import', () => {
  it('ranks above the importing file, below a profile file, and for a profile above that', async () => {
    const own = { 'orders.yml': { a: 'own', b: 'own', c: 'own', d: 'own' } };
    const server = await stubServer(
      serving((path) =>
        path.endsWith('prod') ? { 'orders-prod.yml': { c: 'prod', d: 'prod' }, ...own } : own,
      ),
    );
    const { configuration } = await read(
      {
        'application.yml': `spring.config.import: configserver:${server.origin}\na: file`,
        'application-prod.yml': 'b: profile\nc: profile',
      },
      { SPRING_APPLICATION_NAME: 'orders', SPRING_PROFILES_ACTIVE: 'prod', D: 'variable' },
    );
    expect(['a', 'b', 'c', 'd'].map((key) => configuration.get(key))).toEqual([
      'own',
      'profile',
      'prod',
      'variable',
    ]);
    expect(paths(server)).toEqual(['/orders/default', '/orders/prod']);
    expect(configuration.get('config.client.version')).toBe('abc');
  });

  it('lets the first answer activate a profile, but import nothing', async () => {
    const source = { 'spring.profiles.active': 'eu', 'spring.config.import': 'gone.yml' };
    const server = await stubServer(serving({ 'orders.yml': source }));
    const files = { 'application-eu.yml': 'a: eu' };
    expect(await valueOf(read(files, { SPRING_CONFIG_IMPORT: `configserver:${server.origin}` }))).toBe('eu');
    expect(paths(server)).toEqual(['/application/default', '/application/eu']);
  });

  it('from the environment is made with the name and login in the files', async () => {
    const server = await stubServer(serving(A));
    const files = { 'application.yml': 'spring: { application.name: orders, cloud.config.password: pw }' };
    await read(files, { SPRING_CONFIG_IMPORT: `configserver:${server.origin}` });
    expect(paths(server)).toEqual(['/orders/default']);
    expect(server.requests[0].headers.authorization).toBe(basic('user:pw'));
  });

  it('keeps placeholders until they are read, and the digits of every number', async () => {
    const source = '{"a":"${b}-${c}","b":12345678901234567890,"c":1.0,"d":false,"e":null,"f":"1.0\\" 2.0"}';
    const server = await stubServer(answering(200, `{"propertySources":[{"name":"x","source":${source}}]}`));
    const { configuration } = await importing(`configserver:${server.origin}`);
    expect(['a', 'd', 'e', 'f'].map((key) => configuration.get(key))).toEqual([
      '12345678901234567890-1.0',
      'false',
      undefined,
      '1.0" 2.0',
    ]);
  });

  it("names the server's source in a message, without the repository's password", async () => {
    const server = await stubServer(serving({ 'https://me:hunter2@git/orders.yml': { a: '${unset}' } }));
    await expect(valueOf(importing(`configserver:${server.origin}`))).rejects.toThrow(
      'a (from configserver:https://me:******@git/orders.yml)',
    );
  });

  it('is not made when the client is switched off', async () => {
    const server = await stubServer(serving(A));
    expect(await warningsOf(importing(`configserver:${server.origin}`, { enabled: false }))).toEqual([]);
    expect(server.requests).toEqual([]);
  });

  it.each(['x,tail', 'x, ,,tail', '12,a@b,c', 'x;tail', 'a?b=c', 'a#b', 'a/b:c', '100%', 'a b'])(
    'takes the password %j whole, and still splits the list around it',
    async (password) => {
      const server = await stubServer(serving(A));
      const url = server.origin.replace('//', '//me:${PW}@');
      const list = `one.yml,configserver:${(await refusing()).replace('//', '//me:${PW}@')},${url},two.yml`;
      for (const key of ['SPRING_CONFIG_IMPORT', 'SPRING_CONFIG_LOCATION']) {
        const { configuration } = await read(
          { 'one.yml': 'b: 1', 'two.yml': 'c: 2' },
          { [key]: list, PW: password },
        );
        expect(['a', 'b', 'c'].map((each) => configuration.get(each))).toEqual(['remote', '1', '2']);
        expect(server.requests.at(-1)!.headers.authorization).toBe(basic(`me:${password}`));
      }
    },
  );

  it('with an unset placeholder stops the start only if it is required and switched on', async () => {
    expect(await warningsOf(importing('configserver:${UNSET}', { enabled: false }))).toEqual([]);
    expect(await warningsOf(importing('optional:configserver:${UNSET}'))).toEqual([
      expect.stringContaining('nothing sets ${UNSET}'),
    ]);
    await expect(importing('configserver:${UNSET}')).rejects.toThrow('nothing sets ${UNSET}');
    await expect(importing('configserver:,optional:${UNSET}.yml', { enabled: false })).rejects.toThrow(
      'nothing sets',
    );
  });

  it('gives up on a label that changes each time', async () => {
    const server = await stubServer(serving(A));
    await expect(importing(`configserver:${server.origin}`, { label: '${random.value}' })).rejects.toThrow(
      'more than 64 requests',
    );
  });
});

describe('the bootstrap keys', () => {
  it.each([
    [{}, 'remote', 'remote'],
    [{ 'override-system-properties': false }, 'variable', 'remote'],
    [{ 'override-none': true }, 'variable', 'file'],
    [{ 'override-none': true, 'allow-override': false }, 'remote', 'remote'],
  ])('rank a server that says %j', async (config, a, b) => {
    const source = { a: 'remote', b: 'remote', spring: { cloud: { config } } };
    const server = await stubServer(serving({ source }));
    const files = {
      'bootstrap.yml': `spring.cloud.config.uri: ${server.origin}`,
      'application.yml': 'b: file',
    };
    const { configuration } = await read(files, { A: 'variable' });
    expect([configuration.get('a'), configuration.get('b')]).toEqual([a, b]);
  });

  it('are required by a fail-fast in application.yml', async () => {
    const server = await stubServer(answering(503));
    const files = { 'application.yml': 'spring.cloud.config: { fail-fast: true, retry.max-attempts: 2 }' };
    await expect(read(files, { SPRING_CLOUD_CONFIG_URI: server.origin })).rejects.toThrow('fail-fast is set');
    expect(server.requests).toHaveLength(2);
  });

  it('only say how to reach the server when there is an import', async () => {
    const server = await stubServer(serving(A));
    const env = {
      SPRING_CLOUD_CONFIG_URI: server.origin,
      SPRING_CONFIG_IMPORT: 'configserver:',
      A: 'variable',
    };
    expect(await valueOf(read({}, env))).toBe('variable');
    expect(server.requests).toHaveLength(1);
  });

  it('are not followed by an app that is a Config Server itself', async () => {
    const server = await stubServer(serving(A));
    const files = { 'bootstrap.yml': `spring.cloud.config.uri: ${server.origin}` };
    expect(await warningsOf(read(files, { SPRING_CLOUD_CONFIG_SERVER_GIT_URI: 'repo' }))).toEqual([
      expect.stringContaining('this is one itself'),
    ]);
    expect(await valueOf(read(files, { SPRING_CLOUD_CONFIG_SERVER_URL: 'a variable of its own' }))).toBe(
      'remote',
    );
  });

  it.each(['uri: ${UNSET}', 'uri: me:hunter2', 'uri: "http://127.0.0.1:1", label: "${UNSET}"'])(
    'get a warning for the mistake in %s',
    async (keys) => {
      const text = `spring.cloud.config: { ${keys.replace(/(?<=uri: )[^"]+$/, '"$&"')} }`;
      expect(await warningsOf(read({ 'bootstrap.yml': text }))).toEqual([
        expect.stringMatching(/^(?!.*hunter2)Cannot read the Config Server.*a login may be among them/),
      ]);
    },
  );
});

describe('a request', () => {
  it.each([
    ['me:p%40ss,/@', {}, basic('me:p@ss,/')],
    ['me:old@', { password: 'new' }, basic('me:new')],
    ['me:pw@', { username: 'you' }, basic('you:pw')],
    ['', { headers: { Authorization: 'Bearer t' } }, 'Bearer t'],
    ['', { username: 'you' }, undefined],
  ])('to %s with %j has the right login', async (userInfo, keys, authorization) => {
    const server = await stubServer(serving(A));
    await importing('configserver:', { uri: server.origin.replace('//', `//${userInfo}`), ...keys });
    expect(server.requests[0].headers.authorization).toBe(authorization);
  });

  it('leaves out a login whose placeholder is unset, with a warning', async () => {
    const server = await stubServer(serving(A));
    const uri = server.origin.replace('//', '//me:${CFG_PW}@');
    for (const [address, keys] of [
      [uri, {}],
      ['', { uri }],
      [server.origin, { password: '${CFG_PW}' }],
      [server.origin, { headers: { authorization: 'Bearer ${CFG_PW}' } }],
    ] as const) {
      const reading = importing(`configserver:${address}`, keys);
      expect(await valueOf(reading)).toBe('remote');
      expect(await warningsOf(reading)).toEqual([expect.stringMatching(/CFG_PW.*read without it/)]);
    }
    expect(server.requests.filter(({ headers }) => headers.authorization)).toEqual([]);
  });

  it('takes the first label that exists', async () => {
    const server = await stubServer(serving((path) => (path.endsWith('main') ? A : undefined)));
    const keys = { name: 'a b,c', profile: 'x,y', label: 'fix/1, main,never' };
    expect(await valueOf(importing(`configserver:${server.origin}/config/`, keys))).toBe('remote');
    expect(paths(server)).toEqual(['/config/a%20b,c/x,y/fix(_)1', '/config/a%20b,c/x,y/main']);
  });

  it('goes to the next URL, but with connection-timeout-only not after an answer', async () => {
    const [broken, good] = [await stubServer(answering(500)), await stubServer(serving(A))];
    const location = `configserver:${await refusing()},${broken.origin},${good.origin}`;
    expect(await valueOf(importing(location))).toBe('remote');
    await expect(importing(location, { multipleUriStrategy: 'CONNECTION_TIMEOUT_ONLY' })).rejects.toThrow(
      /refused the connection; .* answered 500\. It is required/,
    );
  });

  it('keeps its secrets on a redirect within the origin, and drops them on one to another', async () => {
    const other = await stubServer(serving(A));
    const first = await stubServer((request, response) =>
      response.writeHead(302, { location: request.url === '/moved' ? other.origin : '/moved' }).end(),
    );
    const keys = { password: 'pw', token: 't', headers: { 'X-Key': 'k' } };
    expect(await valueOf(importing(`configserver:${first.origin}`, keys))).toBe('remote');
    const secrets = ({ headers }) => [headers.authorization, headers['x-config-token'], headers['x-key']];
    expect(secrets(first.requests[1])).toEqual([basic('user:pw'), 't', 'k']);
    expect(secrets(other.requests[0])).toEqual([undefined, undefined, undefined]);
  });

  it('shows its certificate, and trusts only the trust store', async () => {
    const tls = { ...identityOf('ec', 'intermediate'), ca: pemOf('root', 'intermediate'), requestCert: true };
    const server = await stubServer(serving(A), createTlsServer(tls));
    const location = `configserver:${server.origin}`;
    const stores = { keyStore: pemOf('rsa', 'rsa-key'), trustStore: storeFile('root.pem') };
    expect(await valueOf(importing(location, { tls: stores }))).toBe('remote');
    await expect(importing(location, { tls: { ...stores, enabled: false } })).rejects.toThrow(
      'TLS handshake',
    );
    await expect(importing(location, { tls: { trustStore: stores.trustStore } })).rejects.toThrow(
      'Cannot read',
    );
  });
});

describe('a server that cannot be read', () => {
  const deep = `{"propertySources":[{"name":"x","source":${'{"a":'.repeat(99)}1${'}'.repeat(99)}}]}`;

  it.each([
    ['a login page', answering(200, '<html>hunter2</html>'), 'something other than settings'],
    [
      'other JSON',
      answering(200, '{"propertySources":[{"name":"hunter2"}]}'),
      'something other than settings',
    ],
    ['a refusal', answering(401, 'hunter2'), 'answered 401: check spring.cloud.config.username'],
    ['endless redirects', answering(307, '', { location: '/again' }), 'redirected more than 5 times'],
    ['deep nesting', answering(200, deep), '64 levels'],
    ['a huge body', answering(200, Buffer.alloc(33 << 20)), 'more than 32 MiB'],
    ['a cut body', (_, response) => response.write('{', () => response.destroy()), 'gave no answer'],
  ])('stops the start after %s, and no secret is shown', async (_, handler, reason) => {
    const server = await stubServer(handler);
    const error = await importing(`configserver:${server.origin.replace('//', '//me:hunter2@')}`).catch(
      (e) => e,
    );
    expect(error.message).toContain(reason);
    expect(error.message).not.toContain('hunter2');
  });

  it('is given up after the read timeout', async () => {
    const server = await stubServer(() => undefined);
    await expect(importing(`configserver:${server.origin}`, { requestReadTimeout: 20 })).rejects.toThrow(
      'no result within 20 ms',
    );
  });

  it('gets one warning and no retry if it is optional', async () => {
    const server = await stubServer(answering(503));
    const env = {
      SPRING_CONFIG_IMPORT: `optional:configserver:${server.origin}`,
      SPRING_PROFILES_ACTIVE: 'prod',
    };
    expect(await warningsOf(read({}, env))).toEqual([
      expect.stringMatching(/503.*a login may be among them/),
    ]);
    expect(paths(server)).toEqual(['/application/default', '/application/prod']);
  });

  it("is retried with fail-fast, by the import's parameters before the keys", async () => {
    const clock = new HastyClock();
    const location = `optional:configserver:${await refusing()}?fail-fast=true&max-attempts=5&multiplier=2`;
    const retry = { maxAttempts: 2, initialInterval: 100, maxInterval: 500 };
    await expect(importing(location, { retry }, { clock })).rejects.toThrow('because fail-fast is set');
    expect(clock.waits).toEqual([100, 200, 400, 500]);
  });

  it('is used once it answers a retry', async () => {
    const server = await stubServer((...both) =>
      (server.requests.length < 3 ? answering(503) : serving(A))(...both),
    );
    expect(await valueOf(importing(`configserver:${server.origin}`, { failFast: true }))).toBe('remote');
  });

  it('is no longer waited for once the signal aborts', async () => {
    const server = await stubServer(() => undefined);
    const stop = new AbortController();
    const reading = importing(`optional:configserver:${server.origin}`, {}, { signal: stop.signal });
    await once(server.server, 'request');
    stop.abort(new Error('stopped'));
    await expect(reading).rejects.toThrow('stopped');
    await eventually(() => expect(server.sockets.size).toBe(0));
  });
});

describe('following', () => {
  it('opens the stream of an answer that has a digest, with the same login', async () => {
    const server = await stubServer(serving(A, { [CONFIG_DIGEST_HEADER]: 'd1' }));
    const { followable } = await importing(`configserver:${server.origin.replace('//', '//me:pw@')}`);
    expect(followable).toMatchObject([{ url: `${server.origin}/orders/default`, digest: 'd1' }]);
    (await followable[0].open(new AbortController().signal)).destroy();
    expect(server.requests[1].headers).toMatchObject({
      accept: 'text/event-stream',
      authorization: basic('me:pw'),
    });
  });

  it('asks the preferred server first, and fails at once even for an optional one', async () => {
    const [first, second] = [await stubServer(answering(503)), await stubServer(serving(A))];
    const options = { refresh: true, preferredUrl: `${second.origin}/orders/default` };
    await importing(`configserver:${first.origin},${second.origin}`, {}, options);
    expect(second.requests[0].headers['cache-control']).toBe('max-stale');
    await expect(importing(`optional:configserver:${first.origin}`, {}, options)).rejects.toThrow('503');
    await expect(importing(`configserver:${first.origin}`, { failFast: true }, options)).rejects.toThrow(
      '503',
    );
    expect(first.requests).toHaveLength(2);
  });
});
