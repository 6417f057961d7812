import { createPrivateKey } from 'node:crypto';
import { createServer as createTlsServer } from 'node:https';
import { gzipSync } from 'node:zlib';
import { afterAll, afterEach, describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { listenerTls } from '#registry-server/security/server-tls';
import { selfSigned } from '../../support/certificates.js';
import { eventually } from '../../support/eventually.js';
import { FakeClock } from '../../support/fake-clock.js';
import { registration } from '../../support/instances.js';
import { peerKeys } from '../../support/peer-keys.js';
import { closeRegistries, startRegistry } from '../../support/registry-app.js';
import {
  answering,
  closeStubs,
  emptyRegistry,
  slowRegistry,
  stubServer,
} from '../../support/stub-servers.js';

const identity = selfSigned('east', 'not the default');
const serverKeys = (keys: Record<string, unknown>) =>
  Object.fromEntries(Object.entries(keys).map(([key, value]) => [`eureka.server.${key}`, value]));

afterAll(identity.remove);
afterEach(async () => {
  await closeRegistries();
  await closeStubs();
});

describe('limits', () => {
  it('on a registration and on a batch are separate, and count inflated bytes', async () => {
    const keys = { 'muster.limits.max-body-bytes': 2000, 'muster.limits.max-batch-bytes': 4000 };
    const registry = await startRegistry({ keys });
    const send = (path: string, document: unknown, bytes: number) =>
      registry.status('POST', path, gzipSync(JSON.stringify(document).padEnd(bytes)), {
        'content-encoding': 'gzip',
      });
    expect(await send('apps/A', registration('A', 'i'), 2000)).toBe(204);
    expect(await send('apps/A', registration('A', 'i'), 2001)).toBe(413);
    expect(await send('peerreplication/batch', { replicationList: [] }, 4000)).toBe(200);
    expect(await send('peerreplication/batch', { replicationList: [] }, 4001)).toBe(413);
  });

  it.each([
    ['rate-limiter-registry-fetch-average-rate', 'apps/delta'],
    ['rate-limiter-full-fetch-average-rate', 'apps'],
  ])('on fetches refill at %s', async (key, path) => {
    const clock = new FakeClock();
    const keys = serverKeys({ 'rate-limiter-enabled': true, 'rate-limiter-burst-size': 1, [key]: 2 });
    const registry = await startRegistry({ clock, keys });
    const statuses = [];
    for (const waitMs of [0, 490, 20]) {
      clock.advance(waitMs);
      statuses.push(await registry.status('GET', path));
    }
    expect(statuses).toEqual([200, 503, 200]);
  });
});

describe('reports', () => {
  it.each([true, false])('count callers by identity: %s', async (on) => {
    const registry = await startRegistry({ keys: serverKeys({ 'log-identity-headers': on }) });
    await registry.send('GET', 'apps', undefined, { 'DiscoveryIdentity-Name': 'Gateway' });
    const { status, text } = await registry.send('GET', '../actuator/prometheus', undefined, {
      accept: '*/*',
    });
    expect([status, text.includes('client="Gateway"')]).toEqual([200, on]);
  });

  it.each([
    [-1, undefined],
    [1, true],
    [2, false],
  ])('say, with one peer of %i needed, that healthy is %s', async (needed, healthy) => {
    const peer = await startRegistry();
    const more = serverKeys({ 'min-available-instances-for-peer-replication': needed });
    const registry = await startRegistry({ keys: peerKeys([peer.port], more) });
    await eventually(async () => {
      const status = await registry.json('status');
      expect([status.applicationStats['available-replicas'], status.healthy]).toEqual([
        `${peer.url},`,
        healthy,
      ]);
    });
  });
});

describe('a remote region', () => {
  const follow = (url: string, keys: Record<string, unknown>) =>
    startRegistry({
      keys: serverKeys({
        'remote-region-urls-with-name.east': url,
        'remote-region-registry-fetch-interval': 1,
        ...keys,
      }),
    });

  it('is fetched in full, unzipped and under its own trust store when told to', async () => {
    const east = await stubServer(emptyRegistry, createTlsServer(identity));
    await follow(east.url, {
      'disable-delta-for-remote-regions': true,
      'g-zip-content-from-remote-region': false,
      'remote-region-trust-store': identity.trustStore,
      'remote-region-trust-store-password': identity.password,
    });
    await eventually(() => expect(east.requests.length).toBeGreaterThan(1));
    for (const { url, headers } of east.requests)
      expect([url!.includes('delta'), headers['accept-encoding']]).toEqual([false, 'identity']);
  });

  it('is given up on after the read timeout', async () => {
    const east = await stubServer(slowRegistry);
    const home = await follow(east.url, { 'remote-region-read-timeout-ms': 70 });
    await eventually(() => expect(home.logs.join()).toMatch(/region east.*did not answer in time/));
  });

  it('that fails is explained in terms of its own keys', async () => {
    const untrusted = await stubServer(emptyRegistry, createTlsServer(identity));
    const locked = await stubServer(answering(401));
    const elsewhere = await stubServer(answering(404));
    const home = await follow([untrusted.url, locked.url, elsewhere.origin].join(), {});
    await eventually(() => expect(home.logs.join()).toContain('Cannot fetch the region east'));
    const line = home.logs.find((it) => it.includes('region east'));
    expect(line).toContain('check eureka.server.remote-region-trust-store and eureka.client.tls.key-store');
    expect(line).toContain(`write ${elsewhere.url} in eureka.server.remote-region-urls-with-name.east`);
    expect(line).not.toContain('service-url');
  });

  it('keeps no idle connection beyond the timeout', async () => {
    const east = await stubServer(emptyRegistry);
    east.server.keepAliveTimeout = 600_000;
    await follow(east.url, {
      'remote-region-registry-fetch-interval': 600,
      'remote-region-connection-idle-timeout-seconds': 1,
    });
    await eventually(() => expect([east.requests.length, east.sockets.size]).toEqual([1, 0]));
  });
});

it('server.ssl.key-password opens an encrypted PEM key, and a wrong one is named', async () => {
  const encrypted = createPrivateKey(identity.key).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-256-cbc',
    passphrase: 'sesame',
  });
  const ssl = {
    certificate: identity.certFile,
    certificatePrivateKey: identity.file('locked.pem', encrypted.toString()),
  };
  const optionsWith = (keyPassword: string) =>
    listenerTls(loadConfiguration({ options: { server: { ssl: { ...ssl, keyPassword } } }, env: {} }))!
      .options;
  expect(() => createTlsServer(optionsWith('sesame'))).not.toThrow();
  expect(() => optionsWith('barley')).toThrow(/password/);
});
